BEGIN TRANSACTION;
CREATE TABLE abandoned_arm_v2 (
	abandoned_reason TEXT, 
	id INTEGER NOT NULL, 
	name TEXT NOT NULL, 
	time_abandoned INTEGER NOT NULL, 
	trial_id INTEGER NOT NULL, 
	PRIMARY KEY (id), 
	FOREIGN KEY(trial_id) REFERENCES trial_v2 (id)
);
CREATE TABLE analysis_card_v2 (
	id INTEGER NOT NULL, 
	experiment_id INTEGER NOT NULL, 
	name TEXT NOT NULL, 
	timestamp INTEGER NOT NULL, 
	parent_id INTEGER, 
	"order" INTEGER, 
	title TEXT, 
	subtitle TEXT, 
	dataframe_json TEXT, 
	blob TEXT, 
	blob_annotation TEXT, 
	PRIMARY KEY (id), 
	FOREIGN KEY(parent_id) REFERENCES analysis_card_v2 (id), 
	FOREIGN KEY(experiment_id) REFERENCES experiment_v2 (id)
);
CREATE TABLE arm_v2 (
	generator_run_id INTEGER NOT NULL, 
	id INTEGER NOT NULL, 
	name TEXT, 
	parameters TEXT NOT NULL, 
	weight FLOAT NOT NULL, 
	PRIMARY KEY (id), 
	FOREIGN KEY(generator_run_id) REFERENCES generator_run_v2 (id)
);
INSERT INTO "arm_v2" VALUES(1,1,'0_0','{"a": 0.21201838133856654, "b": 0.3548965281806886}',1.0);
INSERT INTO "arm_v2" VALUES(2,2,'1_0','{"a": 0.8089877241291106, "b": 0.8930906816385686}',1.0);
INSERT INTO "arm_v2" VALUES(3,3,'2_0','{"a": 0.8107249797321856, "b": 0.12811685865744948}',1.0);
INSERT INTO "arm_v2" VALUES(4,4,'3_0','{"a": 0.16373883420601487, "b": 0.8941471274010837}',1.0);
INSERT INTO "arm_v2" VALUES(5,5,'4_0','{"a": 0.5563035071827471, "b": 0.4041777956299484}',1.0);
INSERT INTO "arm_v2" VALUES(6,6,'5_0','{"a": 0.40638052159920335, "b": 0.6379798292182386}',1.0);
INSERT INTO "arm_v2" VALUES(7,7,'6_0','{"a": 0.4799842839129269, "b": 0.13863928569480777}',1.0);
INSERT INTO "arm_v2" VALUES(8,8,'7_0','{"a": 0.11656596465036273, "b": 0.6229225234128535}',1.0);
INSERT INTO "arm_v2" VALUES(9,9,'8_0','{"a": 0.8669602875597775, "b": 0.39280600054189563}',1.0);
INSERT INTO "arm_v2" VALUES(10,10,'9_0','{"a": 0.14154661959037185, "b": 0.11951950890943408}',1.0);
INSERT INTO "arm_v2" VALUES(11,11,'10_0','{"a": 0.5360663500614464, "b": 0.8437299276702106}',1.0);
INSERT INTO "arm_v2" VALUES(12,12,'11_0','{"a": 0.8380145174451172, "b": 0.6624808409251273}',1.0);
CREATE TABLE auxiliary_experiments (
	source_experiment_id INTEGER NOT NULL, 
	target_experiment_id INTEGER NOT NULL, 
	purpose TEXT NOT NULL, 
	is_active BOOLEAN NOT NULL, 
	properties TEXT, 
	time INTEGER NOT NULL, 
	PRIMARY KEY (source_experiment_id, target_experiment_id, purpose), 
	FOREIGN KEY(source_experiment_id) REFERENCES experiment_v2 (id), 
	FOREIGN KEY(target_experiment_id) REFERENCES experiment_v2 (id)
);
CREATE TABLE data_v2 (
	id INTEGER NOT NULL, 
	data_json TEXT NOT NULL, 
	description TEXT, 
	experiment_id INTEGER, 
	time_created BIGINT NOT NULL, 
	trial_index INTEGER, 
	generation_strategy_id INTEGER, 
	structure_metadata_json TEXT, 
	PRIMARY KEY (id), 
	FOREIGN KEY(generation_strategy_id) REFERENCES generation_strategy (id), 
	FOREIGN KEY(experiment_id) REFERENCES experiment_v2 (id)
);
INSERT INTO "data_v2" VALUES(1,'{"trial_index": {"0": 0, "1": 0, "2": 0}, "arm_name": {"0": "0_0", "1": "0_0", "2": "0_0"}, "metric_name": {"0": "peak", "1": "wave", "2": "plate"}, "metric_signature": {"0": "peak", "1": "wave", "2": "plate"}, "mean": {"0": 1.3548965281806886, "1": 0.9076557296494059, "2": 0.724630414747329}, "sem": {"0": null, "1": null, "2": null}, "step": {"0": null, "1": null, "2": null}}',NULL,1,0,0,NULL,'{"df": {"__type": "DataFrame", "value": "{\"trial_index\":{\"0\":0,\"1\":0,\"2\":0},\"arm_name\":{\"0\":\"0_0\",\"1\":\"0_0\",\"2\":\"0_0\"},\"metric_name\":{\"0\":\"peak\",\"1\":\"wave\",\"2\":\"plate\"},\"metric_signature\":{\"0\":\"peak\",\"1\":\"wave\",\"2\":\"plate\"},\"mean\":{\"0\":1.3548965282,\"1\":0.9076557296,\"2\":0.7246304147},\"sem\":{\"0\":null,\"1\":null,\"2\":null},\"step\":{\"0\":null,\"1\":null,\"2\":null}}"}}');
INSERT INTO "data_v2" VALUES(2,'{"trial_index": {"0": 1, "1": 1, "2": 1}, "arm_name": {"0": "1_0", "1": "1_0", "2": "1_0"}, "metric_name": {"0": "peak", "1": "wave", "2": "plate"}, "metric_signature": {"0": "peak", "1": "wave", "2": "plate"}, "mean": {"0": 1.8930906816385686, "1": 0.6014334802308361, "2": 2.3744139262557247}, "sem": {"0": null, "1": null, "2": null}, "step": {"0": null, "1": null, "2": null}}',NULL,1,0,1,NULL,'{"df": {"__type": "DataFrame", "value": "{\"trial_index\":{\"0\":1,\"1\":1,\"2\":1},\"arm_name\":{\"0\":\"1_0\",\"1\":\"1_0\",\"2\":\"1_0\"},\"metric_name\":{\"0\":\"peak\",\"1\":\"wave\",\"2\":\"plate\"},\"metric_signature\":{\"0\":\"peak\",\"1\":\"wave\",\"2\":\"plate\"},\"mean\":{\"0\":1.8930906816,\"1\":0.6014334802,\"2\":2.3744139263},\"sem\":{\"0\":null,\"1\":null,\"2\":null},\"step\":{\"0\":null,\"1\":null,\"2\":null}}"}}');
INSERT INTO "data_v2" VALUES(3,'{"trial_index": {"0": 2, "1": 2, "2": 2}, "arm_name": {"0": "2_0", "1": "2_0", "2": "2_0"}, "metric_name": {"0": "peak", "1": "wave", "2": "plate"}, "metric_signature": {"0": "peak", "1": "wave", "2": "plate"}, "mean": {"0": 1.1281168586574495, "1": 0.35724564786291946, "2": 1.7299636004205787}, "sem": {"0": null, "1": null, "2": null}, "step": {"0": null, "1": null, "2": null}}',NULL,1,0,2,NULL,'{"df": {"__type": "DataFrame", "value": "{\"trial_index\":{\"0\":2,\"1\":2,\"2\":2},\"arm_name\":{\"0\":\"2_0\",\"1\":\"2_0\",\"2\":\"2_0\"},\"metric_name\":{\"0\":\"peak\",\"1\":\"wave\",\"2\":\"plate\"},\"metric_signature\":{\"0\":\"peak\",\"1\":\"wave\",\"2\":\"plate\"},\"mean\":{\"0\":1.1281168587,\"1\":0.3572456479,\"2\":1.7299636004},\"sem\":{\"0\":null,\"1\":null,\"2\":null},\"step\":{\"0\":null,\"1\":null,\"2\":null}}"}}');
INSERT INTO "data_v2" VALUES(4,'{"trial_index": {"0": 3, "1": 3, "2": 3}, "arm_name": {"0": "3_0", "1": "3_0", "2": "3_0"}, "metric_name": {"0": "peak", "1": "wave", "2": "plate"}, "metric_signature": {"0": "peak", "1": "wave", "2": "plate"}, "mean": {"0": 1.8941471274010837, "1": 1.32285495904642, "2": 1.0848109449346028}, "sem": {"0": null, "1": null, "2": null}, "step": {"0": null, "1": null, "2": null}}',NULL,1,0,3,NULL,'{"df": {"__type": "DataFrame", "value": "{\"trial_index\":{\"0\":3,\"1\":3,\"2\":3},\"arm_name\":{\"0\":\"3_0\",\"1\":\"3_0\",\"2\":\"3_0\"},\"metric_name\":{\"0\":\"peak\",\"1\":\"wave\",\"2\":\"plate\"},\"metric_signature\":{\"0\":\"peak\",\"1\":\"wave\",\"2\":\"plate\"},\"mean\":{\"0\":1.8941471274,\"1\":1.322854959,\"2\":1.0848109449},\"sem\":{\"0\":null,\"1\":null,\"2\":null},\"step\":{\"0\":null,\"1\":null,\"2\":null}}"}}');
INSERT INTO "data_v2" VALUES(5,'{"trial_index": {"0": 4, "1": 4, "2": 4}, "arm_name": {"0": "4_0", "1": "4_0", "2": "4_0"}, "metric_name": {"0": "peak", "1": "wave", "2": "plate"}, "metric_signature": {"0": "peak", "1": "wave", "2": "plate"}, "mean": {"0": 1.4041777956299484, "1": 0.6554434442397722, "2": 1.4549413851661903}, "sem": {"0": null, "1": null, "2": null}, "step": {"0": null, "1": null, "2": null}}',NULL,1,0,4,NULL,'{"df": {"__type": "DataFrame", "value": "{\"trial_index\":{\"0\":4,\"1\":4,\"2\":4},\"arm_name\":{\"0\":\"4_0\",\"1\":\"4_0\",\"2\":\"4_0\"},\"metric_name\":{\"0\":\"peak\",\"1\":\"wave\",\"2\":\"plate\"},\"metric_signature\":{\"0\":\"peak\",\"1\":\"wave\",\"2\":\"plate\"},\"mean\":{\"0\":1.4041777956,\"1\":0.6554434442,\"2\":1.4549413852},\"sem\":{\"0\":null,\"1\":null,\"2\":null},\"step\":{\"0\":null,\"1\":null,\"2\":null}}"}}');
INSERT INTO "data_v2" VALUES(6,'{"trial_index": {"0": 5, "1": 5, "2": 5}, "arm_name": {"0": "5_0", "1": "5_0", "2": "5_0"}, "metric_name": {"0": "peak", "1": "wave", "2": "plate"}, "metric_signature": {"0": "peak", "1": "wave", "2": "plate"}, "mean": {"0": 1.6379798292182386, "1": 0.9094644711606246, "2": 1.3531232941195903}, "sem": {"0": null, "1": null, "2": null}, "step": {"0": null, "1": null, "2": null}}',NULL,1,0,5,NULL,'{"df": {"__type": "DataFrame", "value": "{\"trial_index\":{\"0\":5,\"1\":5,\"2\":5},\"arm_name\":{\"0\":\"5_0\",\"1\":\"5_0\",\"2\":\"5_0\"},\"metric_name\":{\"0\":\"peak\",\"1\":\"wave\",\"2\":\"plate\"},\"metric_signature\":{\"0\":\"peak\",\"1\":\"wave\",\"2\":\"plate\"},\"mean\":{\"0\":1.6379798292,\"1\":0.9094644712,\"2\":1.3531232941},\"sem\":{\"0\":null,\"1\":null,\"2\":null},\"step\":{\"0\":null,\"1\":null,\"2\":null}}"}}');
INSERT INTO "data_v2" VALUES(7,'{"trial_index": {"0": 6, "1": 6, "2": 6}, "arm_name": {"0": "6_0", "1": "6_0", "2": "6_0"}, "metric_name": {"0": "peak", "1": "wave", "2": "plate"}, "metric_signature": {"0": "peak", "1": "wave", "2": "plate"}, "mean": {"0": 1.1386392856948078, "1": 0.5827661379925205, "2": 1.0773945945639571}, "sem": {"0": null, "1": null, "2": null}, "step": {"0": null, "1": null, "2": null}}',NULL,1,0,6,NULL,'{"df": {"__type": "DataFrame", "value": "{\"trial_index\":{\"0\":6,\"1\":6,\"2\":6},\"arm_name\":{\"0\":\"6_0\",\"1\":\"6_0\",\"2\":\"6_0\"},\"metric_name\":{\"0\":\"peak\",\"1\":\"wave\",\"2\":\"plate\"},\"metric_signature\":{\"0\":\"peak\",\"1\":\"wave\",\"2\":\"plate\"},\"mean\":{\"0\":1.1386392857,\"1\":0.582766138,\"2\":1.0773945946},\"sem\":{\"0\":null,\"1\":null,\"2\":null},\"step\":{\"0\":null,\"1\":null,\"2\":null}}"}}');
INSERT INTO "data_v2" VALUES(8,'{"trial_index": {"0": 7, "1": 7, "2": 7}, "arm_name": {"0": "7_0", "1": "7_0", "2": "7_0"}, "metric_name": {"0": "peak", "1": "wave", "2": "plate"}, "metric_signature": {"0": "peak", "1": "wave", "2": "plate"}, "mean": {"0": 1.6229225234128535, "1": 1.1785962544250148, "2": 0.7607407994954738}, "sem": {"0": null, "1": null, "2": null}, "step": {"0": null, "1": null, "2": null}}',NULL,1,0,7,NULL,'{"df": {"__type": "DataFrame", "value": "{\"trial_index\":{\"0\":7,\"1\":7,\"2\":7},\"arm_name\":{\"0\":\"7_0\",\"1\":\"7_0\",\"2\":\"7_0\"},\"metric_name\":{\"0\":\"peak\",\"1\":\"wave\",\"2\":\"plate\"},\"metric_signature\":{\"0\":\"peak\",\"1\":\"wave\",\"2\":\"plate\"},\"mean\":{\"0\":1.6229225234,\"1\":1.1785962544,\"2\":0.7607407995},\"sem\":{\"0\":null,\"1\":null,\"2\":null},\"step\":{\"0\":null,\"1\":null,\"2\":null}}"}}');
INSERT INTO "data_v2" VALUES(9,'{"trial_index": {"0": 8, "1": 8, "2": 8}, "arm_name": {"0": "8_0", "1": "8_0", "2": "8_0"}, "metric_name": {"0": "peak", "1": "wave", "2": "plate"}, "metric_signature": {"0": "peak", "1": "wave", "2": "plate"}, "mean": {"0": 1.3928060005418956, "1": 0.39485926809441396, "2": 2.0666231542720346}, "sem": {"0": null, "1": null, "2": null}, "step": {"0": null, "1": null, "2": null}}',NULL,1,0,8,NULL,'{"df": {"__type": "DataFrame", "value": "{\"trial_index\":{\"0\":8,\"1\":8,\"2\":8},\"arm_name\":{\"0\":\"8_0\",\"1\":\"8_0\",\"2\":\"8_0\"},\"metric_name\":{\"0\":\"peak\",\"1\":\"wave\",\"2\":\"plate\"},\"metric_signature\":{\"0\":\"peak\",\"1\":\"wave\",\"2\":\"plate\"},\"mean\":{\"0\":1.3928060005,\"1\":0.3948592681,\"2\":2.0666231543},\"sem\":{\"0\":null,\"1\":null,\"2\":null},\"step\":{\"0\":null,\"1\":null,\"2\":null}}"}}');
INSERT INTO "data_v2" VALUES(10,'{"trial_index": {"0": 9, "1": 9, "2": 9}, "arm_name": {"0": "9_0", "1": "9_0", "2": "9_0"}, "metric_name": {"0": "peak", "1": "wave", "2": "plate"}, "metric_signature": {"0": "peak", "1": "wave", "2": "plate"}, "mean": {"0": 1.119519508909434, "1": 0.7965186700698784, "2": 0.384325014709502}, "sem": {"0": null, "1": null, "2": null}, "step": {"0": null, "1": null, "2": null}}',NULL,1,0,9,NULL,'{"df": {"__type": "DataFrame", "value": "{\"trial_index\":{\"0\":9,\"1\":9,\"2\":9},\"arm_name\":{\"0\":\"9_0\",\"1\":\"9_0\",\"2\":\"9_0\"},\"metric_name\":{\"0\":\"peak\",\"1\":\"wave\",\"2\":\"plate\"},\"metric_signature\":{\"0\":\"peak\",\"1\":\"wave\",\"2\":\"plate\"},\"mean\":{\"0\":1.1195195089,\"1\":0.7965186701,\"2\":0.3843250147},\"sem\":{\"0\":null,\"1\":null,\"2\":null},\"step\":{\"0\":null,\"1\":null,\"2\":null}}"}}');
INSERT INTO "data_v2" VALUES(11,'{"trial_index": {"0": 10, "1": 10, "2": 10}, "arm_name": {"0": "10_0", "1": "10_0", "2": "10_0"}, "metric_name": {"0": "peak", "1": "wave", "2": "plate"}, "metric_signature": {"0": "peak", "1": "wave", "2": "plate"}, "mean": {"0": 1.8437299276702106, "1": 0.8826319842674356, "2": 1.786763135138547}, "sem": {"0": null, "1": null, "2": null}, "step": {"0": null, "1": null, "2": null}}',NULL,1,0,10,NULL,'{"df": {"__type": "DataFrame", "value": "{\"trial_index\":{\"0\":10,\"1\":10,\"2\":10},\"arm_name\":{\"0\":\"10_0\",\"1\":\"10_0\",\"2\":\"10_0\"},\"metric_name\":{\"0\":\"peak\",\"1\":\"wave\",\"2\":\"plate\"},\"metric_signature\":{\"0\":\"peak\",\"1\":\"wave\",\"2\":\"plate\"},\"mean\":{\"0\":1.8437299277,\"1\":0.8826319843,\"2\":1.7867631351},\"sem\":{\"0\":null,\"1\":null,\"2\":null},\"step\":{\"0\":null,\"1\":null,\"2\":null}}"}}');
INSERT INTO "data_v2" VALUES(12,'{"trial_index": {"0": 11, "1": 11, "2": 11}, "arm_name": {"0": "11_0", "1": "11_0", "2": "11_0"}, "metric_name": {"0": "peak", "1": "wave", "2": "plate"}, "metric_signature": {"0": "peak", "1": "wave", "2": "plate"}, "mean": {"0": 1.6624808409251273, "1": 0.49969986425231294, "2": 2.237143386786152}, "sem": {"0": null, "1": null, "2": null}, "step": {"0": null, "1": null, "2": null}}',NULL,1,0,11,NULL,'{"df": {"__type": "DataFrame", "value": "{\"trial_index\":{\"0\":11,\"1\":11,\"2\":11},\"arm_name\":{\"0\":\"11_0\",\"1\":\"11_0\",\"2\":\"11_0\"},\"metric_name\":{\"0\":\"peak\",\"1\":\"wave\",\"2\":\"plate\"},\"metric_signature\":{\"0\":\"peak\",\"1\":\"wave\",\"2\":\"plate\"},\"mean\":{\"0\":1.6624808409,\"1\":0.4996998643,\"2\":2.2371433868},\"sem\":{\"0\":null,\"1\":null,\"2\":null},\"step\":{\"0\":null,\"1\":null,\"2\":null}}"}}');
CREATE TABLE experiment_v2 (
	description TEXT, 
	experiment_type INTEGER, 
	id INTEGER NOT NULL, 
	is_test BOOLEAN NOT NULL, 
	name TEXT NOT NULL, 
	properties TEXT, 
	status_quo_name TEXT, 
	status_quo_parameters TEXT, 
	time_created INTEGER NOT NULL, 
	status SMALLINT, 
	default_trial_type TEXT, 
	default_data_type SMALLINT, 
	auxiliary_experiments_by_purpose TEXT, 
	PRIMARY KEY (id)
);
INSERT INTO "experiment_v2" VALUES(NULL,NULL,1,0,'study','{"owners": [null], "ax_mice": {"format": 1, "driver": "3a428b5c3038469cb63e2f798ca9651c"}}',NULL,NULL,1798122092,NULL,NULL,1,'{}');
CREATE TABLE generation_strategy (
	id INTEGER NOT NULL, 
	name TEXT NOT NULL, 
	steps TEXT NOT NULL, 
	curr_index INTEGER, 
	experiment_id INTEGER, 
	nodes TEXT, 
	curr_node_name TEXT, 
	PRIMARY KEY (id), 
	FOREIGN KEY(experiment_id) REFERENCES experiment_v2 (id)
);
INSERT INTO "generation_strategy" VALUES(1,'ax_mice:auto','[]',-1,1,'[{"__type": "EmulationNode", "settings": "{\"format\": 2, \"criterion\": \"auto\", \"criterion_options\": {}, \"emulator_options\": {}, \"initial_runs\": 12, \"pool\": null, \"seed\": 0, \"outputs\": [\"peak\", \"wave\", \"plate\"], \"budget\": 12, \"constraints\": [\"a * b <= 0.9\"]}"}]','Emulation');
CREATE TABLE generator_run_v2 (
	best_arm_name TEXT, 
	best_arm_parameters TEXT, 
	best_arm_predictions TEXT, 
	generator_run_type INTEGER, 
	id INTEGER NOT NULL, 
	"index" INTEGER, 
	model_predictions TEXT, 
	time_created INTEGER NOT NULL, 
	trial_id INTEGER, 
	weight FLOAT, 
	fit_time FLOAT, 
	gen_time FLOAT, 
	model_key TEXT, 
	model_kwargs TEXT, 
	bridge_kwargs TEXT, 
	gen_metadata TEXT, 
	model_state_after_gen TEXT, 
	generation_strategy_id INTEGER, 
	candidate_metadata_by_arm_signature TEXT, 
	generation_node_name TEXT, 
	suggested_experiment_status SMALLINT, 
	PRIMARY KEY (id), 
	FOREIGN KEY(trial_id) REFERENCES trial_v2 (id), 
	FOREIGN KEY(generation_strategy_id) REFERENCES generation_strategy (id)
);
INSERT INTO "generator_run_v2" VALUES(NULL,NULL,NULL,NULL,1,NULL,NULL,1798122092,1,NULL,NULL,0.0731137329999001,'LatinHypercube',NULL,NULL,'{}',NULL,NULL,NULL,'Emulation',NULL);
INSERT INTO "generator_run_v2" VALUES(NULL,NULL,NULL,NULL,2,NULL,NULL,1798122092,2,NULL,NULL,3.88829409998834307771e-02,'LatinHypercube',NULL,NULL,'{}',NULL,NULL,NULL,'Emulation',NULL);
INSERT INTO "generator_run_v2" VALUES(NULL,NULL,NULL,NULL,3,NULL,NULL,1798122092,3,NULL,NULL,2.60641800014127511531e-03,'LatinHypercube',NULL,NULL,'{}',NULL,NULL,NULL,'Emulation',NULL);
INSERT INTO "generator_run_v2" VALUES(NULL,NULL,NULL,NULL,4,NULL,NULL,1798122092,4,NULL,NULL,2.75026799999977811239e-03,'LatinHypercube',NULL,NULL,'{}',NULL,NULL,NULL,'Emulation',NULL);
INSERT INTO "generator_run_v2" VALUES(NULL,NULL,NULL,NULL,5,NULL,NULL,1798122092,5,NULL,NULL,2.72533199995450559072e-03,'LatinHypercube',NULL,NULL,'{}',NULL,NULL,NULL,'Emulation',NULL);
INSERT INTO "generator_run_v2" VALUES(NULL,NULL,NULL,NULL,6,NULL,NULL,1798122092,6,NULL,NULL,2.74090100037938100285e-03,'LatinHypercube',NULL,NULL,'{}',NULL,NULL,NULL,'Emulation',NULL);
INSERT INTO "generator_run_v2" VALUES(NULL,NULL,NULL,NULL,7,NULL,NULL,1798122092,7,NULL,NULL,4.14927699966938234865e-03,'LatinHypercube',NULL,NULL,'{}',NULL,NULL,NULL,'Emulation',NULL);
INSERT INTO "generator_run_v2" VALUES(NULL,NULL,NULL,NULL,8,NULL,NULL,1798122092,8,NULL,NULL,4.42197700022006756626e-03,'LatinHypercube',NULL,NULL,'{}',NULL,NULL,NULL,'Emulation',NULL);
INSERT INTO "generator_run_v2" VALUES(NULL,NULL,NULL,NULL,9,NULL,NULL,1798122092,9,NULL,NULL,2.80271600013293209485e-03,'LatinHypercube',NULL,NULL,'{}',NULL,NULL,NULL,'Emulation',NULL);
INSERT INTO "generator_run_v2" VALUES(NULL,NULL,NULL,NULL,10,NULL,NULL,1798122093,10,NULL,NULL,3.08066600018719327636e-03,'LatinHypercube',NULL,NULL,'{}',NULL,NULL,NULL,'Emulation',NULL);
INSERT INTO "generator_run_v2" VALUES(NULL,NULL,NULL,NULL,11,NULL,NULL,1798122093,11,NULL,NULL,0.00471136900023339,'LatinHypercube',NULL,NULL,'{}',NULL,NULL,NULL,'Emulation',NULL);
INSERT INTO "generator_run_v2" VALUES(NULL,NULL,NULL,NULL,12,NULL,NULL,1798122093,12,NULL,NULL,4.77546799993433523923e-03,'LatinHypercube',NULL,NULL,'{}',NULL,NULL,NULL,'Emulation',NULL);
CREATE TABLE metric_v2 (
	experiment_id INTEGER, 
	generator_run_id INTEGER, 
	id INTEGER NOT NULL, 
	lower_is_better BOOLEAN, 
	intent TEXT NOT NULL, 
	metric_type INTEGER NOT NULL, 
	name TEXT NOT NULL, 
	properties TEXT, 
	signature TEXT NOT NULL, 
	minimize BOOLEAN, 
	op SMALLINT, 
	bound FLOAT, 
	relative BOOLEAN, 
	trial_type TEXT, 
	canonical_name TEXT, 
	scalarized_objective_id INTEGER, 
	scalarized_objective_weight FLOAT, 
	scalarized_outcome_constraint_id INTEGER, 
	scalarized_outcome_constraint_weight FLOAT, 
	PRIMARY KEY (id), 
	FOREIGN KEY(generator_run_id) REFERENCES generator_run_v2 (id), 
	FOREIGN KEY(experiment_id) REFERENCES experiment_v2 (id), 
	FOREIGN KEY(scalarized_outcome_constraint_id) REFERENCES metric_v2 (id), 
	FOREIGN KEY(scalarized_objective_id) REFERENCES metric_v2 (id)
);
INSERT INTO "metric_v2" VALUES(1,NULL,1,0,'objective',8,'peak','{"name": "peak", "lower_is_better": false, "properties": {}, "signature_override": null}','peak',0,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL);
INSERT INTO "metric_v2" VALUES(1,NULL,2,0,'tracking',8,'wave','{"name": "wave", "lower_is_better": false, "properties": {}, "signature_override": null}','wave',NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL);
INSERT INTO "metric_v2" VALUES(1,NULL,3,0,'tracking',8,'plate','{"name": "plate", "lower_is_better": false, "properties": {}, "signature_override": null}','plate',NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL);
CREATE TABLE parameter_constraint_v2 (
	bound FLOAT NOT NULL, 
	constraint_dict TEXT NOT NULL, 
	experiment_id INTEGER, 
	id INTEGER NOT NULL, 
	generator_run_id INTEGER, 
	type SMALLINT NOT NULL, 
	PRIMARY KEY (id), 
	FOREIGN KEY(generator_run_id) REFERENCES generator_run_v2 (id), 
	FOREIGN KEY(experiment_id) REFERENCES experiment_v2 (id)
);
CREATE TABLE parameter_v2 (
	domain_type SMALLINT NOT NULL, 
	experiment_id INTEGER, 
	id INTEGER NOT NULL, 
	generator_run_id INTEGER, 
	name TEXT NOT NULL, 
	parameter_type SMALLINT NOT NULL, 
	is_fidelity BOOLEAN, 
	target_value TEXT, 
	backfill_value TEXT, 
	default_value TEXT, 
	digits INTEGER, 
	step_size FLOAT, 
	log_scale BOOLEAN, 
	lower FLOAT, 
	upper FLOAT, 
	choice_values TEXT, 
	is_ordered BOOLEAN, 
	is_task BOOLEAN, 
	dependents TEXT, 
	fixed_value TEXT, 
	expression_str TEXT, 
	PRIMARY KEY (id), 
	FOREIGN KEY(generator_run_id) REFERENCES generator_run_v2 (id), 
	FOREIGN KEY(experiment_id) REFERENCES experiment_v2 (id)
);
INSERT INTO "parameter_v2" VALUES(1,1,1,NULL,'a',2,0,NULL,NULL,NULL,NULL,NULL,0,0.0,1.0,NULL,NULL,NULL,NULL,NULL,NULL);
INSERT INTO "parameter_v2" VALUES(1,1,2,NULL,'b',2,0,NULL,NULL,NULL,NULL,NULL,0,0.0,1.0,NULL,NULL,NULL,NULL,NULL,NULL);
CREATE TABLE runner (
	id INTEGER NOT NULL, 
	experiment_id INTEGER, 
	properties TEXT, 
	runner_type INTEGER NOT NULL, 
	trial_id INTEGER, 
	trial_type TEXT, 
	PRIMARY KEY (id), 
	FOREIGN KEY(trial_id) REFERENCES trial_v2 (id), 
	FOREIGN KEY(experiment_id) REFERENCES experiment_v2 (id)
);
CREATE TABLE trial_v2 (
	abandoned_reason TEXT, 
	failed_reason TEXT, 
	deployed_name TEXT, 
	experiment_id INTEGER NOT NULL, 
	id INTEGER NOT NULL, 
	"index" INTEGER NOT NULL, 
	is_batched BOOLEAN NOT NULL, 
	num_arms_created INTEGER NOT NULL, 
	ttl_seconds INTEGER, 
	run_metadata TEXT, 
	stop_metadata TEXT, 
	status SMALLINT NOT NULL, 
	status_quo_name TEXT, 
	time_completed INTEGER, 
	time_created INTEGER NOT NULL, 
	time_staged INTEGER, 
	time_run_started INTEGER, 
	trial_type TEXT, 
	properties TEXT, 
	PRIMARY KEY (id), 
	FOREIGN KEY(experiment_id) REFERENCES experiment_v2 (id)
);
INSERT INTO "trial_v2" VALUES(NULL,NULL,NULL,1,1,0,0,1,NULL,'{"folder": "runs/trial-0000-97863823", "started": 1798122092.502457, "seconds": 0.0008092749999377702, "fields": {"wave": {"shape": [60], "values": "eAFz/ql5p2nywu16pQsePi3lfW63wWV+JsuZVfKvc4/f3CmxyfdZsMnpE95SVocEeJ99e+k5kUvP/OUWpb855wpL7vDxqdn8ue73Rnur6RM5l5lun7J3bU6SEdn5d3qQb1iOyeGKnJ7jJe8Y3lb86dVo27LB+Shbw+vLiqZnCwu9DDYpfXRz/9542kbF5+R8zp2eyfqJx9wLdOrb/s7b3b7Yc0lvf+G7Tzn1Dw3k5zZxi+0/N+PIm2KDotmNy8IOnGLmkuRrKZ6nKhqmObf+7dXCuRz8ZS77Ur9X8eWLyCyXehZuxL9Z3yFlz2+1lb9+6jwJnrbv2tN3n7/9+PnrF1vDZ79qUfVG/n9Bzq/DL153PS7U23fdg2viP/nHuy4u0PuQ2XCo+YddRuOEWfMXLVm2bDkSSJA+7tx4eILNIkdbznqmx+VWDZX/y6s8z93q+u2Q3Tp1/pIVq1avWbMWKxBW0DJz8otMLaztmLJg9daDp6/cffzy3cdPn798+UoI2FMAAC1n/NQ=", "axes": ["eAGdwS1v20AYAOADB1xwwMAk4EAKDgSYGAS0qgwMTAIMEnDgBSEGBiYHDFIQEGpNs9QBk8FM8iRHWoBBpMmaUi3VdNvcdlrnre3qtHM/MpUYhOw/7HkQIRGR0YBs5CwSg5gcbkCas90Ii/XgOD4l1uF8w+CV3DGDWb3LoxO8L96u6SA8RoixjPkZZitfywAXLFhRP9fcjECK+8WIyaC9EnTpt3JPW7hqNiRzUFKOkz5CQujC0YkYOqZOyUh4Q+7YZldnVCN4FAjfc4fA+07Ptsy9rqF3WJu2NJUoGCGAEJqQQafJQ84CsDpqU+bTUHCTkcADx+p2qIqbupT5fBqHY+HynmmwFkGI0oRWiaDjyk5U4VE5Nqoje5uAmgvmWbSR0zE3SLU48u32tkgm0FXrPBY9hhDnCk8V4JO0VAywuD+J02X5rFDDBmFJXvnbiRqzdG/plO7zSHlJp8bCLqAWCL14/SZ9ly3e5x+WH08+yc9fvhanZ+ffvl/8KH/+ury8urq+/n1zU1Xr9e3t3d2fur6/f3h4fHx62vxFB//vH82t0v4="], "dims": ["time"], "is_history": false}, "plate": {"shape": [3, 4], "values": "eAFjyMtbekfIq2HHO9V1DJ8+vX5y7/qFk4f23GLg7p44fe7ileu37n4gzl79Oftx9GXvw9aR2XfU7k335zhQafgqUHmR4IUJAQLn+/350m/fe/joybMXL1+/ff/BHgkAACSPM7Q=", "axes": [null, null], "dims": [null, null], "is_history": false}}}','{}',3,NULL,1798122092,1798122092,NULL,1798122092,NULL,'{}');
INSERT INTO "trial_v2" VALUES(NULL,NULL,NULL,1,2,1,0,1,NULL,'{"folder": "runs/trial-0001-9e6a5944", "started": 1798122092.5943537, "seconds": 0.000639658000181953, "fields": {"wave": {"shape": [60], "values": "eAFbd0WKR3q1UF9uzC6Ls1rMEWG7MsI0fE6p8Tw+WdTc/OaddU/BNauMwMaZfO8P23x4fSRfJn7XifjssLcf1+wSYZ8Tb9tsx5G7knWdxZJTXB9czp9YJN2WO7FfU/yfieoid3GN/9bzzuR96tyxyGd94U82V0mtdVuanU627tOvTM2YvGXnMt3pk2zDyxwzXP7/lD/nLnZ43SzJuk7bB5rVBr3bdXdrv54qdiFYdCHbNYNtpd/3a79vj4tZUfsiyEj0boTyma8/fzr993vqyCh0szFBf0O08yczGdN5a73aOG+8maIgmdorf5+tTWeNQFPQU8MS3ocr+JQmrc/sFAm4ve2JUcvUy7VBO7WmHs0wvBcszdWktLrj+lnTkxd540x2SAvdmXTnrnTOvTn/zK7sXTjFsFzIKck5Raha5nj2N6cYuz9FTHK8q3dwa9yuYfEr8OOsFdYW27iXQ2at4dR1W79/M1r31vvOBY7JM+2XP+dTM7F1cnX38PRU1rdyDYrLLGnsnbFkw+7jl++/+sbEJ6lqaOsRkpBd3tw/a+nGPccu3n786uOX779+//n79+8/OLDDBPbEAgDnR94X", "axes": ["eAGdwS1v20AYAOADB1xwwMAk4EAKDgSYGAS0qgwMTAIMEnDgBSEGBiYHDFIQEGpNs9QBk8FM8iRHWoBBpMmaUi3VdNvcdlrnre3qtHM/MpUYhOw/7HkQIRGR0YBs5CwSg5gcbkCas90Ii/XgOD4l1uF8w+CV3DGDWb3LoxO8L96u6SA8RoixjPkZZitfywAXLFhRP9fcjECK+8WIyaC9EnTpt3JPW7hqNiRzUFKOkz5CQujC0YkYOqZOyUh4Q+7YZldnVCN4FAjfc4fA+07Ptsy9rqF3WJu2NJUoGCGAEJqQQafJQ84CsDpqU+bTUHCTkcADx+p2qIqbupT5fBqHY+HynmmwFkGI0oRWiaDjyk5U4VE5Nqoje5uAmgvmWbSR0zE3SLU48u32tkgm0FXrPBY9hhDnCk8V4JO0VAywuD+J02X5rFDDBmFJXvnbiRqzdG/plO7zSHlJp8bCLqAWCL14/SZ9ly3e5x+WH08+yc9fvhanZ+ffvl/8KH/+ury8urq+/n1zU1Xr9e3t3d2fur6/f3h4fHx62vxFB//vH82t0v4="], "dims": ["time"], "is_history": false}, "plate": {"shape": [3, 4], "values": "eAFjeHY26qzDFvVZfA1fGHQinSML2uZuPvXgm0NKx7UXv3jkDJxC0iyja88nfGwWWWp2PMJq4ov53t8W+f1cGvDnsZinXURh99J9Nz5x//zzj4GRiZmFlY2d097e3gEGANLuKqM=", "axes": [null, null], "dims": [null, null], "is_history": false}}}','{}',3,NULL,1798122092,1798122092,NULL,1798122092,NULL,'{}');
INSERT INTO "trial_v2" VALUES(NULL,NULL,NULL,1,3,2,0,1,NULL,'{"folder": "runs/trial-0002-75ea24c3", "started": 1798122092.6424308, "seconds": 0.0005805860000691609, "fields": {"wave": {"shape": [60], "values": "eAH7f2+d3ElvEyOhafsfucg9Plv7bG/EAZFXXVazSm0er/ZI2sp8OibrXZpG6XXXw3aWxh+epMcWvxI9XO1XWLn52x9ppeKF623De7hMEmPUgtcG8IVpLPlVGyEpPeHZ8kNCYT81vzotOdZ5sN5RZM+Bha4P9u+VWGgdcUrBOzqh0upZtfuh+EuT/+zcsL369ibTc5tfNMvZhlbqTr4g2Xh+PrvfWwGrhVuVrwn+XLLj1+YjqivDku/WXNVwen710bWFe0r0FvzqcT4UYfDP/3BJbKyg2SnhP8ZqFp1KU6dPV5sve7U15dFhUf9Ja5gCgurcHt/irghSLni9adlm8faeNrVXMZt+NtRErznZdHalF3tYaBnzv632TSd+LjXatunCrhtRv5eviruc2pFxyEzEmtFeb2P5oU93WbcrJQtHtcSLd2rYqh+8o+nINE8xbUa+6hRrH+PTr008WOeI+Lh8Kpoz68ai752h8wwfJzNnrrzw4tt/FnZObm4eHjElPUvXwNiMkobu6Ys37Dp26d7Lr4y8EioG1u7BCVllTX0zlmzYdeT8tftPXrx59+EjBHyCADsswJ5IAADNFeU2", "axes": ["eAGdwS1v20AYAOADB1xwwMAk4EAKDgSYGAS0qgwMTAIMEnDgBSEGBiYHDFIQEGpNs9QBk8FM8iRHWoBBpMmaUi3VdNvcdlrnre3qtHM/MpUYhOw/7HkQIRGR0YBs5CwSg5gcbkCas90Ii/XgOD4l1uF8w+CV3DGDWb3LoxO8L96u6SA8RoixjPkZZitfywAXLFhRP9fcjECK+8WIyaC9EnTpt3JPW7hqNiRzUFKOkz5CQujC0YkYOqZOyUh4Q+7YZldnVCN4FAjfc4fA+07Ptsy9rqF3WJu2NJUoGCGAEJqQQafJQ84CsDpqU+bTUHCTkcADx+p2qIqbupT5fBqHY+HynmmwFkGI0oRWiaDjyk5U4VE5Nqoje5uAmgvmWbSR0zE3SLU48u32tkgm0FXrPBY9hhDnCk8V4JO0VAywuD+J02X5rFDDBmFJXvnbiRqzdG/plO7zSHlJp8bCLqAWCL14/SZ9ly3e5x+WH08+yc9fvhanZ+ffvl/8KH/+ury8urq+/n1zU1Xr9e3t3d2fur6/f3h4fHx62vxFB//vH82t0v4="], "dims": ["time"], "is_history": false}, "plate": {"shape": [3, 4], "values": "eAFjYGbj5OEXEpWQklVgqP9X+6f6V+WP8m+lDuXrnsmG9hz5bZy1qHnF2U8Stkntay59lyl1FX26rS1M7duxaekfnSY/Nmm9pl5+QjLr569fv37//v3nz5+/f+2RAABdhTCC", "axes": [null, null], "dims": [null, null], "is_history": false}}}','{}',3,NULL,1798122092,1798122092,NULL,1798122092,NULL,'{}');
INSERT INTO "trial_v2" VALUES(NULL,NULL,NULL,1,4,3,0,1,NULL,'{"folder": "runs/trial-0003-bb6567fe", "started": 1798122092.692229, "seconds": 0.0005961249999018037, "fields": {"wave": {"shape": [60], "values": "eAE7EyTlNkP9qTTHpuRHXXUTJ28KypXXmxz5vtap5znXPcbdZewP/lyvMd9WZ/+9Y9+l2F0XDr/tOtO5XTfiT1pU2vbrWX42U1/x+/EqbqqTWS7x3CK4JGxOmHM/ywHnK7NWb/HMPXGqZPbp5gb93zrhDU/WPJrofdP5m89ExYC4v72qkpJxey4myKqYa5lZnghe+VxwQ0TTr7fHJYp79h4O2bKa63C1zp33fy8ddv3s5NK26FR4I6uqpYjhXZemVcs8+tr/XEjKmPl0jRNf6uZsrQMHKrl3MS+ol5ae++uaH9vSWo8balbvT++WDvco0Zhy9Y+IkraBsamZmbl5efh6J77PYa/sBS6zyp1g7brF/3LB3yOxJq1rj7xt/OH7NiBycsBBNn33sPjUjKzsHCDIhQPVGwE9V+a4LnM2/Rq/IPp47+L9m8Mz9iVX6817zKtu5uDq6e3j6+uHHRhYuQXFZZY29s5YvGHX0Qs3H7388OX7z99//v79+48QsKcAAAAO2+su", "axes": ["eAGdwS1v20AYAOADB1xwwMAk4EAKDgSYGAS0qgwMTAIMEnDgBSEGBiYHDFIQEGpNs9QBk8FM8iRHWoBBpMmaUi3VdNvcdlrnre3qtHM/MpUYhOw/7HkQIRGR0YBs5CwSg5gcbkCas90Ii/XgOD4l1uF8w+CV3DGDWb3LoxO8L96u6SA8RoixjPkZZitfywAXLFhRP9fcjECK+8WIyaC9EnTpt3JPW7hqNiRzUFKOkz5CQujC0YkYOqZOyUh4Q+7YZldnVCN4FAjfc4fA+07Ptsy9rqF3WJu2NJUoGCGAEJqQQafJQ84CsDpqU+bTUHCTkcADx+p2qIqbupT5fBqHY+HynmmwFkGI0oRWiaDjyk5U4VE5Nqoje5uAmgvmWbSR0zE3SLU48u32tkgm0FXrPBY9hhDnCk8V4JO0VAywuD+J02X5rFDDBmFJXvnbiRqzdG/plO7zSHlJp8bCLqAWCL14/SZ9ly3e5x+WH08+yc9fvhanZ+ffvl/8KH/+ury8urq+/n1zU1Xr9e3t3d2fur6/f3h4fHx62vxFB//vH82t0v4="], "dims": ["time"], "is_history": false}, "plate": {"shape": [3, 4], "values": "eAFj2LVLoiRT4liJ8qUGhr6+MNmiMEtZxicnGPzPf5dfvP30/c9sUk/PRp1zvj3Vn/NwnUVK9s49BxKTU9MzsnK+HvXaJOVYuvKuoGvllbuPn7/58OnLt5+//9ojAQC4ty/5", "axes": [null, null], "dims": [null, null], "is_history": false}}}','{}',3,NULL,1798122092,1798122092,NULL,1798122092,NULL,'{}');
INSERT INTO "trial_v2" VALUES(NULL,NULL,NULL,1,5,4,0,1,NULL,'{"folder": "runs/trial-0004-bd8e50fe", "started": 1798122092.7422714, "seconds": 0.0005817090000164171, "fields": {"wave": {"shape": [60], "values": "eAETeykUvP6Q4s7D69nfiibesPhmlHjl8ol8pTZBo68y6dP592hWHPyveqTsuSyHgv+Wqcr3O3pfiP9R2XRDe3Pq5O/105Jkeu4HvS7LyCvcWno6afkcYx/FK6wJtow3Hrx/y861QsiMi7+QrfxuXt4UvwO8H5oKv4lIXjNP1lx7sVxU4vrRvzukfT0SMnmW3+WaLKs/48LE2CfzWQ9LrJu0WSKtfVcTp8skn5BVrSLLC8UDFkxrtiz0m1c7ZYVR1plHvq9Clx1adZ8hqKHneWW24KKOELvNL6sP/S+cobbpgQzfjilrMo9bTjHa+u1QmYHisy3TFnW8jF2Wt0Xo6dMZVh0p/q2ZNYvS43u5l4rwild7LLH1Dija3Ti/2G+F1jRx7hOZ12fvy5NXYJrc8SrSdBeXVXhGcWVtfWPjm9S3PP/mL/4ldTjji0Ok1c/836JMcyffeqbesXc2695lqyLW9lun6675reMVk55bWFxaVlYOBy0T56zYfOD0tcfvf7EKyWmaOPpEpBRUt02av3LLgVOX7zx++e7j5y9fv379hgXYIYA9qQAAxT3osA==", "axes": ["eAGdwS1v20AYAOADB1xwwMAk4EAKDgSYGAS0qgwMTAIMEnDgBSEGBiYHDFIQEGpNs9QBk8FM8iRHWoBBpMmaUi3VdNvcdlrnre3qtHM/MpUYhOw/7HkQIRGR0YBs5CwSg5gcbkCas90Ii/XgOD4l1uF8w+CV3DGDWb3LoxO8L96u6SA8RoixjPkZZitfywAXLFhRP9fcjECK+8WIyaC9EnTpt3JPW7hqNiRzUFKOkz5CQujC0YkYOqZOyUh4Q+7YZldnVCN4FAjfc4fA+07Ptsy9rqF3WJu2NJUoGCGAEJqQQafJQ84CsDpqU+bTUHCTkcADx+p2qIqbupT5fBqHY+HynmmwFkGI0oRWiaDjyk5U4VE5Nqoje5uAmgvmWbSR0zE3SLU48u32tkgm0FXrPBY9hhDnCk8V4JO0VAywuD+J02X5rFDDBmFJXvnbiRqzdG/plO7zSHlJp8bCLqAWCL14/SZ9ly3e5x+WH08+yc9fvhanZ+ffvl/8KH/+ury8urq+/n1zU1Xr9e3t3d2fur6/f3h4fHx62vxFB//vH82t0v4="], "dims": ["time"], "is_history": false}, "plate": {"shape": [3, 4], "values": "eAFjODc324rj2tJiJ4F7DL6zX5q3XlLI28MV7pA97eBbCef8WUc/yjDLW4cXT1hz4gmDjKWtvqIw6/eXt88e2LTk7JnTp04eP3b0yOFDBz9++vzl67fvP37++v3HHgkAAO0JMuI=", "axes": [null, null], "dims": [null, null], "is_history": false}}}','{}',3,NULL,1798122092,1798122092,NULL,1798122092,NULL,'{}');
INSERT INTO "trial_v2" VALUES(NULL,NULL,NULL,1,6,5,0,1,NULL,'{"folder": "runs/trial-0005-413f86cd", "started": 1798122092.7909527, "seconds": 0.0005746360002376605, "fields": {"wave": {"shape": [60], "values": "eAEzdd+a4jZ1lberyoKcsD7l4hRBNiVL12O/r5dWSX0v3Ljp/zOLF8dnd2rHraifqR2T7F3itlKA9fldbfW/m7fprWFztC3SmP6qsVfy9KnVavxBKxUerrEPO1GlfXSpjmFk4o0zH1heRi/YNSnfdItc4Zrif5mlX632X0s4Gjr71nXNg4ymTzJLSsqOXzP7HHfoB1/Z5M4JkwQORh7NW2MY09kUJROn/uHv3bnrf8UVmHbcP9lmyxGavm9Xzov8vVFa2fq6i4J5F1+PY1rsP0sv59QEyai4GrMJm3J/7D9j3Xbe2Yd188U/16M7rkTy/b+iPfP+0lfuktMfC+rYOm1wqL1y9pZ16+fn+rnp/eob9m+r3vCL7dSuruiIVdN2qFWt8ZS5fGmjvdFkxrtJmx7+E5BSUFHT0NTU1NLSWn0jjHcF44cnG41nHjuU7b7spPx2LT8m38AvnT/6Dqi9lH+ZufMVu6SKtr6hsbEJEJgigWOX7r/6ysQroWJo4x6ckF3W1D9z6cY9xy7efPTi/aev3378+Pnz5y8cwA4E7MkDANvt6HM=", "axes": ["eAGdwS1v20AYAOADB1xwwMAk4EAKDgSYGAS0qgwMTAIMEnDgBSEGBiYHDFIQEGpNs9QBk8FM8iRHWoBBpMmaUi3VdNvcdlrnre3qtHM/MpUYhOw/7HkQIRGR0YBs5CwSg5gcbkCas90Ii/XgOD4l1uF8w+CV3DGDWb3LoxO8L96u6SA8RoixjPkZZitfywAXLFhRP9fcjECK+8WIyaC9EnTpt3JPW7hqNiRzUFKOkz5CQujC0YkYOqZOyUh4Q+7YZldnVCN4FAjfc4fA+07Ptsy9rqF3WJu2NJUoGCGAEJqQQafJQ84CsDpqU+bTUHCTkcADx+p2qIqbupT5fBqHY+HynmmwFkGI0oRWiaDjyk5U4VE5Nqoje5uAmgvmWbSR0zE3SLU48u32tkgm0FXrPBY9hhDnCk8V4JO0VAywuD+J02X5rFDDBmFJXvnbiRqzdG/plO7zSHlJp8bCLqAWCL14/SZ9ly3e5x+WH08+yc9fvhanZ+ffvl/8KH/+ury8urq+/n1zU1Xr9e3t3d2fur6/f3h4fHx62vxFB//vH82t0v4="], "dims": ["time"], "is_history": false}, "plate": {"shape": [3, 4], "values": "eAFj4OaeIDZbYZnORrM9DJqae4OeVfMvsTib2KD40LDpknLJEdHUbUVHuU3j2jfeYtYNq1f+/SrskN4stuL73tuZ1FR3eN3NZ5qittP71dsPHz9/+fbj5+8//+yRAADHwCxS", "axes": [null, null], "dims": [null, null], "is_history": false}}}','{}',3,NULL,1798122092,1798122092,NULL,1798122092,NULL,'{}');
INSERT INTO "trial_v2" VALUES(NULL,NULL,NULL,1,7,6,0,1,NULL,'{"folder": "runs/trial-0006-cd60fbaf", "started": 1798122092.852298, "seconds": 0.0007586599999740429, "fields": {"wave": {"shape": [60], "values": "eAFrs1koOGXuHONfdw4YnN7XvK3pTEpKcxqP7dKn/gUqi6ILXvBUn1KyfCd8cIOlyOqkwmvTpabe2PXQULulrIC9sHT+h1s/qrZJaCZ2VvdM2bre7onlzS8Kn0KfNgZEvvKT7l7qF/D6F3O78AUTuX9zb14v5Iv6XRO6v/CUyxHHhMbpszz4XG8lvVCXdfELPCjR03fC/9Otn9nO32eydHBLN6Yd2NSoFPlJ53u2js1CNfOaVUkzAzezpohMLlg542TdmvijC3R6nXe6Tz+qJFUSw9qmPeGg+5ela44dVdS6PVPtjOaM7zpGQb4TL3DFrBfMWCvy8UHh9Icr5NMnbdn+g2Or/Msq97IgH58zDyc/4mM68VKofu4TviWrTrzN0yt8uLSmUlOM27fOsuLyYoWcmVuOnrty49btO3fv3j14R9OJab5i2ox81SlW3oYnHmtZPUw69lC5qCnpmbHe0rpKH+bKwx955TT0jExMzcxRwILV2w9fuPXs0z9OUUVdC5eA6PTi+q6pC9duP3Tmyt3Hz1+/+/ARCD5hBXYwYE86AADM0em0", "axes": ["eAGdwS1v20AYAOADB1xwwMAk4EAKDgSYGAS0qgwMTAIMEnDgBSEGBiYHDFIQEGpNs9QBk8FM8iRHWoBBpMmaUi3VdNvcdlrnre3qtHM/MpUYhOw/7HkQIRGR0YBs5CwSg5gcbkCas90Ii/XgOD4l1uF8w+CV3DGDWb3LoxO8L96u6SA8RoixjPkZZitfywAXLFhRP9fcjECK+8WIyaC9EnTpt3JPW7hqNiRzUFKOkz5CQujC0YkYOqZOyUh4Q+7YZldnVCN4FAjfc4fA+07Ptsy9rqF3WJu2NJUoGCGAEJqQQafJQ84CsDpqU+bTUHCTkcADx+p2qIqbupT5fBqHY+HynmmwFkGI0oRWiaDjyk5U4VE5Nqoje5uAmgvmWbSR0zE3SLU48u32tkgm0FXrPBY9hhDnCk8V4JO0VAywuD+J02X5rFDDBmFJXvnbiRqzdG/plO7zSHlJp8bCLqAWCL14/SZ9ly3e5x+WH08+yc9fvhanZ+ffvl/8KH/+ury8urq+/n1zU1Xr9e3t3d2fur6/f3h4fHx62vxFB//vH82t0v4="], "dims": ["time"], "is_history": false}, "plate": {"shape": [3, 4], "values": "eAFjYGZuYWvn6OLu4etnWL++Lc6U98meydlODRsLuxbvufqWTd4ikGHatIc65Yd4I5e8txL49i7xqsdu/UWiHX92pHEl7RTMOCCef0z23fsPHz58/Pjx06dPn+2RAAD8HC2b", "axes": [null, null], "dims": [null, null], "is_history": false}}}','{}',3,NULL,1798122092,1798122092,NULL,1798122092,NULL,'{}');
INSERT INTO "trial_v2" VALUES(NULL,NULL,NULL,1,8,7,0,1,NULL,'{"folder": "runs/trial-0007-531d2ddc", "started": 1798122092.9262514, "seconds": 0.0007969719999891822, "fields": {"wave": {"shape": [60], "values": "eAFj+jFFxG7S/tP2u2+9/ub228rPbqW+6NpJ+8Ss8lzeKTz49N/lrFj3P+6L2RUsk2weHtLYZ/x63YIJgY8e16UY13gHW844Ymzb/2pr/OLHH0u3zkwpX1bnJK67++RrhyOi4S13WIw0Wk894wx/uWe/PGv2WYFzxzi2n1tlJft+3VfrbS8nPGw59e3Nmk+CIe8ci4/vCWDqNhC+vPjGVYaWj8F7WVf9dP/2Knan/9JvieJCB+b+mHnq1anXM5kc02rn3Lh5vj1O7+JTueoNhsbTs/ev/ZmbsbVhWvCNB1G8TDy9ffc+apy6/Ohj8qpFFzu+WcSXt/ZNnjZj5qzZQLBYVdjq4lXdX38YmP0uJE+XOst7436r1ib5NZaie/Qf+sfPjTkvaheell9aUVVdU1OLArQehPVfmW45kelGSfw1pahvxYWO5fzKV926t124//Ldpy9fv337jgs4eIUl5VW2Tpy7fPP+E5fvPH714fPX7z9+/CQG2FMAAAngDZA=", "axes": ["eAGdwS1v20AYAOADB1xwwMAk4EAKDgSYGAS0qgwMTAIMEnDgBSEGBiYHDFIQEGpNs9QBk8FM8iRHWoBBpMmaUi3VdNvcdlrnre3qtHM/MpUYhOw/7HkQIRGR0YBs5CwSg5gcbkCas90Ii/XgOD4l1uF8w+CV3DGDWb3LoxO8L96u6SA8RoixjPkZZitfywAXLFhRP9fcjECK+8WIyaC9EnTpt3JPW7hqNiRzUFKOkz5CQujC0YkYOqZOyUh4Q+7YZldnVCN4FAjfc4fA+07Ptsy9rqF3WJu2NJUoGCGAEJqQQafJQ84CsDpqU+bTUHCTkcADx+p2qIqbupT5fBqHY+HynmmwFkGI0oRWiaDjyk5U4VE5Nqoje5uAmgvmWbSR0zE3SLU48u32tkgm0FXrPBY9hhDnCk8V4JO0VAywuD+J02X5rFDDBmFJXvnbiRqzdG/plO7zSHlJp8bCLqAWCL14/SZ9ly3e5x+WH08+yc9fvhanZ+ffvl/8KH/+ury8urq+/n1zU1Xr9e3t3d2fur6/f3h4fHx62vxFB//vH82t0v4="], "dims": ["time"], "is_history": false}, "plate": {"shape": [3, 4], "values": "eAFjYGFvY+/k7mE/0enF8PlZzrP4m0HPFsXLMFR9tSjd/EFv65XPQnHi/0texFxwjRG70O0Syh5rJvDysJ+1ush1fuPVe88/+MTULTL37NXbDx4/e/nmw8fPX+yRAABrUC5m", "axes": [null, null], "dims": [null, null], "is_history": false}}}','{}',3,NULL,1798122092,1798122092,NULL,1798122092,NULL,'{}');
INSERT INTO "trial_v2" VALUES(NULL,NULL,NULL,1,9,8,0,1,NULL,'{"folder": "runs/trial-0008-c6e18732", "started": 1798122092.98894, "seconds": 0.0007368990000031772, "fields": {"wave": {"shape": [60], "values": "eAH7w/FV5VSHzrcf6qXsi/6l3WkwvL5727cdE4OnC0v+ftzdGxafecwgkuUv288nVtwWf5UKlv8MWMm1p2Py/5nM12fr3Zc/y1oR2pOpay1psqticXPOQytGxTqHYBnej1JL26o2nbXa/jbts41/zO8F1ULHes24Sn4UulpFvOb3uhSn18G3JXDjvDeTz6yYqdjoEhC3JHLH+7kNH/5br3spcyDzfXESw9a/0hsmND+eZqoVtMxnd0/J5i8Lw7TTjlownF5V69b9MeP+zqfBzz4LNbiYJWp+iDukl7Waq3/bBPab5Xdm7zywxWCnPnPY//c9v7bODhP7dnHdyd2G96JNm+Mn/U15dM1d69PWTnPug1wfVgtyLjd64ccj6SP5VOTSj0Pru4u7M24ZBH/7xPD4WMzH0Ak/z00TZ4o7teR8RdKRtxVaB0SFGE647358p6nk0s9e63OKKvxXA0++ud+YvOnox5iZdddnFrWqF+SI2DLVn/snrWth7+zq5s4sIK1mZO8VmpRX2TJxzvLNB05fe/T+F6uQnKaJo094ckF126R5K7ccOHn5zuOX7z5+/vIVCL5BgR1WYE8UAAB+4Oth", "axes": ["eAGdwS1v20AYAOADB1xwwMAk4EAKDgSYGAS0qgwMTAIMEnDgBSEGBiYHDFIQEGpNs9QBk8FM8iRHWoBBpMmaUi3VdNvcdlrnre3qtHM/MpUYhOw/7HkQIRGR0YBs5CwSg5gcbkCas90Ii/XgOD4l1uF8w+CV3DGDWb3LoxO8L96u6SA8RoixjPkZZitfywAXLFhRP9fcjECK+8WIyaC9EnTpt3JPW7hqNiRzUFKOkz5CQujC0YkYOqZOyUh4Q+7YZldnVCN4FAjfc4fA+07Ptsy9rqF3WJu2NJUoGCGAEJqQQafJQ84CsDpqU+bTUHCTkcADx+p2qIqbupT5fBqHY+HynmmwFkGI0oRWiaDjyk5U4VE5Nqoje5uAmgvmWbSR0zE3SLU48u32tkgm0FXrPBY9hhDnCk8V4JO0VAywuD+J02X5rFDDBmFJXvnbiRqzdG/plO7zSHlJp8bCLqAWCL14/SZ9ly3e5x+WH08+yc9fvhanZ+ffvl/8KH/+ury8urq+/n1zU1Xr9e3t3d2fur6/f3h4fHx62vxFB//vH82t0v4="], "dims": ["time"], "is_history": false}, "plate": {"shape": [3, 4], "values": "eAFjuDA/3549/7r9Mr4yBinTgOzDAXezf7QJOzzt0r+yhz9xC1vkmgY/2Te7XHSEfz06uUH55foSq4ZkNw3udxf3bV27dK7XMad9VlsNf//5++8/AwMjIxMTsz0IOEAAADu6Kds=", "axes": [null, null], "dims": [null, null], "is_history": false}}}','{}',3,NULL,1798122093,1798122092,NULL,1798122092,NULL,'{}');
INSERT INTO "trial_v2" VALUES(NULL,NULL,NULL,1,10,9,0,1,NULL,'{"folder": "runs/trial-0009-3c59fcb8", "started": 1798122093.0451767, "seconds": 0.000553224999748636, "fields": {"wave": {"shape": [60], "values": "eAErPfQ7p/hBgMmkUKstEydxxc810Io+dzk0IKCkQ799m/D/b9vytqy88fuzav7rpMvsu44pr60zE27aURXYYJwx60zs7h0/5kyQXvtXv0Ftn6/AIcYjtlVmPjuYOx7E9333ivLjqVy60+8XT/esavF5i5efSNbKOLHAxTshyfPRyQ3zjPfbLP2X+NjvSc2qs+7nyrSbQgVUvvl8ePJo18yf7b+OLzq5PSFw/qTKZ29Nb5nKvys5lX78PMcR08pFu7Rl7MzCpu3av4qB686Fc4VNy0wlqh+1Pj+4osrzmfYVz0JT3prQqLztTWkfhaIUpt3jVDKydnRx8/DwBIJziwuMWla63Qt5y+jAsT1AgJfZzkOkd/sM5hiRl5J2n/XaQi/KeKaU1LW0d3X39PT0IoOS5SvD1Xt3cG00zkq6ybUho/uY9vdXTNt1yhbvP3/rweNnz1+8eIkL6Jg7B0SnFdV3Tl24Ztuh01fuPHr+6u2HDx+JAfYUAADEzf4z", "axes": ["eAGdwS1v20AYAOADB1xwwMAk4EAKDgSYGAS0qgwMTAIMEnDgBSEGBiYHDFIQEGpNs9QBk8FM8iRHWoBBpMmaUi3VdNvcdlrnre3qtHM/MpUYhOw/7HkQIRGR0YBs5CwSg5gcbkCas90Ii/XgOD4l1uF8w+CV3DGDWb3LoxO8L96u6SA8RoixjPkZZitfywAXLFhRP9fcjECK+8WIyaC9EnTpt3JPW7hqNiRzUFKOkz5CQujC0YkYOqZOyUh4Q+7YZldnVCN4FAjfc4fA+07Ptsy9rqF3WJu2NJUoGCGAEJqQQafJQ84CsDpqU+bTUHCTkcADx+p2qIqbupT5fBqHY+HynmmwFkGI0oRWiaDjyk5U4VE5Nqoje5uAmgvmWbSR0zE3SLU48u32tkgm0FXrPBY9hhDnCk8V4JO0VAywuD+J02X5rFDDBmFJXvnbiRqzdG/plO7zSHlJp8bCLqAWCL14/SZ9ly3e5x+WH08+yc9fvhanZ+ffvl/8KH/+ury8urq+/n1zU1Xr9e3t3d2fur6/f3h4fHx62vxFB//vH82t0v4="], "dims": ["time"], "is_history": false}, "plate": {"shape": [3, 4], "values": "eAFj2JatcK3H8duaJPEzDFdW1gWp/7mwtMpfmeHb2ye3L53Yv23tktnS7V8Sz1mvEG16H3PS+FDgwwKGfvl1tmdj5Lwrl11h0o/t2vFU+NLlK1ev3bh56/adu/ftkQAAscsyIA==", "axes": [null, null], "dims": [null, null], "is_history": false}}}','{}',3,NULL,1798122093,1798122093,NULL,1798122093,NULL,'{}');
INSERT INTO "trial_v2" VALUES(NULL,NULL,NULL,1,11,10,0,1,NULL,'{"folder": "runs/trial-0010-d15f9d84", "started": 1798122093.1146996, "seconds": 0.0007768240002405946, "fields": {"wave": {"shape": [60], "values": "eAGTkTX145P3uXQgfdKOCUls07Tei5oeTJ7CemH39iczihZaL34XNW+yWpC58/KyE9fmJPevT/ranGqY4v9j192vFQri+cIRu5hf7Wdz0cts9qlbozNRqrWnWfWvp93d71ceOrSUf7vNkZ76cv7mfQqlUYfUZ/VPfdhwvsi24XvPmt28YqnWvlPvOM+wPWDxv2fe1bwQvTcV8lHdqmemV+UJffVz+l78aWEXS2lC0Jc/Sz6uC0zI7+d79eTgDh5JQS2u/Y1y8iundD/O4+VkWca7t99r9b2yR3cWZPqWbLNq8meQYZFY/uNyBuPnrD1uu7u/yf29qMsxwWf/JaFLOcc1JNmPT+RaPGNnxKytdrnMAQ+Z8jVKxT6U99tsUlglcXH9C0P/GxddNbKe3bpZtujjLpOaFYcv33n09PnLl8cKwnY9zZLbzsvyZb/92usXKxP3P41lbD2keUhWS455v46hz+asCb5H+KzD0grKqmpq6+oRYPKC1dsOnb/19NM/DhFFHXPngOi0ovquqQvXbj987vrD5+8/f/vx6/efP3+xATs4sCcZAAAyD+7j", "axes": ["eAGdwS1v20AYAOADB1xwwMAk4EAKDgSYGAS0qgwMTAIMEnDgBSEGBiYHDFIQEGpNs9QBk8FM8iRHWoBBpMmaUi3VdNvcdlrnre3qtHM/MpUYhOw/7HkQIRGR0YBs5CwSg5gcbkCas90Ii/XgOD4l1uF8w+CV3DGDWb3LoxO8L96u6SA8RoixjPkZZitfywAXLFhRP9fcjECK+8WIyaC9EnTpt3JPW7hqNiRzUFKOkz5CQujC0YkYOqZOyUh4Q+7YZldnVCN4FAjfc4fA+07Ptsy9rqF3WJu2NJUoGCGAEJqQQafJQ84CsDpqU+bTUHCTkcADx+p2qIqbupT5fBqHY+HynmmwFkGI0oRWiaDjyk5U4VE5Nqoje5uAmgvmWbSR0zE3SLU48u32tkgm0FXrPBY9hhDnCk8V4JO0VAywuD+J02X5rFDDBmFJXvnbiRqzdG/plO7zSHlJp8bCLqAWCL14/SZ9ly3e5x+WH08+yc9fvhanZ+ffvl/8KH/+ury8urq+/n1zU1Xr9e3t3d2fur6/f3h4fHx62vxFB//vH82t0v4="], "dims": ["time"], "is_history": false}, "plate": {"shape": [3, 4], "values": "eAFjsKvZ+d20aMN3MdMQhogNHAk7BTMTenc+dUhoWHjwIZPSwo0HL87jKnvkt0t98n/T7IUlK+8KulWtf9y97MAtdWv/lIqeBVuevPvB9PHz1+8/f//9z8DIxGIPBQ5AAAD16i8T", "axes": [null, null], "dims": [null, null], "is_history": false}}}','{}',3,NULL,1798122093,1798122093,NULL,1798122093,NULL,'{}');
INSERT INTO "trial_v2" VALUES(NULL,NULL,NULL,1,12,11,0,1,NULL,'{"folder": "runs/trial-0011-6ae40fb3", "started": 1798122093.1861897, "seconds": 0.000735716999770375, "fields": {"wave": {"shape": [60], "values": "eAELvm0pz+YuXxKzZs0rU3f+//oeG5fqmwTsklhiyidpKSHENecva7xJltH7zES13b5+02+X//O7f51J90i2q9LpRxN8dj+JnftY1q1lU0uo+eqodz7yZ+rDa+/xNBQx7mKpNC5qnfMuvLrhaRSvvMvr79atUaksvzlO9Sxh2iO7+Lx/lFPpK86OF8dsu4/O3zuFb5mGctrPfdwMxiqzndWeTq1jalx4Yovvnm/SIeX/LISYJNj02nj1dme//K9aUbGdle9R2KWHr/fpR/VlFn6LU9gQveBVfcgsnoK8vbpKEXri51qYTrbI2n4qsz08S2NeuuyrmBfhdmvy66SObz9v7ivEl3st5YV3Du/N+MC8yKztx9fJM1hP5p+0OODXTqWfYedS7H2ZbsYK66j5Nf640drt+Lor6B/D7Bc9LQ9YF3jf0TGXfxR7n/HL9GnvBbdEvzT30nuX+or1U2/e+k2LH77UXSBfbmB766KBxBoOx5TKtt5JU6fNmCGsoG3m7B+VWlTXOWXhmh2HL9x+9vk/l6iSnqVLYExGcUP3tEXrdhw+f/3h83efvnz78fPnLwSwwwbsiQMAhjXb/A==", "axes": ["eAGdwS1v20AYAOADB1xwwMAk4EAKDgSYGAS0qgwMTAIMEnDgBSEGBiYHDFIQEGpNs9QBk8FM8iRHWoBBpMmaUi3VdNvcdlrnre3qtHM/MpUYhOw/7HkQIRGR0YBs5CwSg5gcbkCas90Ii/XgOD4l1uF8w+CV3DGDWb3LoxO8L96u6SA8RoixjPkZZitfywAXLFhRP9fcjECK+8WIyaC9EnTpt3JPW7hqNiRzUFKOkz5CQujC0YkYOqZOyUh4Q+7YZldnVCN4FAjfc4fA+07Ptsy9rqF3WJu2NJUoGCGAEJqQQafJQ84CsDpqU+bTUHCTkcADx+p2qIqbupT5fBqHY+HynmmwFkGI0oRWiaDjyk5U4VE5Nqoje5uAmgvmWbSR0zE3SLU48u32tkgm0FXrPBY9hhDnCk8V4JO0VAywuD+J02X5rFDDBmFJXvnbiRqzdG/plO7zSHlJp8bCLqAWCL14/SZ9ly3e5x+WH08+yc9fvhanZ+ffvl/8KH/+ury8urq+/n1zU1Xr9e3t3d2fur6/f3h4fHx62vxFB//vH82t0v4="], "dims": ["time"], "is_history": false}, "plate": {"shape": [3, 4], "values": "eAFjKLjvf3+6P/v+Mr1nDOp+ZX6PyrjmGh6NcLhfJxun+/fsnBxr7kvxb6tZvCfekE9b+4X5yZGlzsbKwixfnly5WCSybU2tn/yHAxOTfv3595+BkYmZmYWVzR4IHKAAAEJpKQc=", "axes": [null, null], "dims": [null, null], "is_history": false}}, "stop_reason": "The budget of 12 runs is spent."}','{}',3,NULL,1798122093,1798122093,NULL,1798122093,NULL,'{}');
CREATE INDEX ix_trial_v2_index ON trial_v2 ("index");
COMMIT;
