"""Answer calls to the functions of the script ``argv[1]``, one JSON line each way."""

import importlib.util
import json
import os
import sys
import time
import traceback
import warnings

import numpy as np


def serve(path: str) -> None:
    """Serve until standard input closes."""
    answers = os.fdopen(os.dup(1), "w")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # Peers print progress, even from C.
    warnings.simplefilter("ignore")
    spec = importlib.util.spec_from_file_location("peer_script", path)
    assert spec and spec.loader
    script = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(script)
    for line in sys.stdin:
        function, given = json.loads(line)
        arguments = {k: np.array(v) if isinstance(v, list) else v for k, v in given.items()}
        start = time.process_time()
        try:
            result = getattr(script, function)(**arguments)
            answer = {"result": result, "seconds": time.process_time() - start}
        except Exception:
            answer = {"error": traceback.format_exc()}
        print(json.dumps(answer, default=lambda array: array.tolist()), file=answers, flush=True)


if __name__ == "__main__":
    serve(sys.argv[1])
