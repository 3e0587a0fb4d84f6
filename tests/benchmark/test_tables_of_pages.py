"""The measurement pages show what the kept results say."""

import json
import runpy
from pathlib import Path

import pytest

DOCS = Path(__file__).parents[2] / "docs"
TOOL = runpy.run_path(str(DOCS / "tables.py"))


PAGES = {
    path.stem: text
    for path in [TOOL["README"], *sorted(TOOL["PAGES"].glob("*.md"))]
    if "<!-- tables" in (text := path.read_text(encoding="utf-8"))
}


@pytest.mark.parametrize("name", PAGES)
def test_a_page_has_the_tables_of_its_results(name):
    assert TOOL["with_tables"](PAGES[name]) == PAGES[name]


def test_all_kept_results_are_shown_and_the_readme_has_the_headline():
    blocks = {name: TOOL["BLOCK"].findall(text) for name, text in PAGES.items()}
    shown = {command.split()[0] for own in blocks.values() for _, _, command, _ in own}
    assert shown == {path.stem for path in TOOL["RESULTS"].iterdir()}
    assert [block[2] for block in blocks["README"]] == ["headline"]


def test_a_block_takes_the_tables_that_it_numbers(monkeypatch):
    report = "First:\n\n| a |\n| 1 |\n\nSecond:\n\n| b |\n| 2 |\n"
    monkeypatch.setitem(TOOL["with_tables"].__globals__, "report_of", lambda _: (report, "0123abc"))
    for numbers, expected in [
        (" 1", "| a |\n| 1 |\n"),
        (" 2", "| b |\n| 2 |\n\nMeasured at 0123abc.\n"),
        ("", f"{report}\nMeasured at 0123abc.\n"),
    ]:
        start = f"<!-- tables{numbers}: name --option -->\n"
        filled = TOOL["with_tables"](f"{start}| old |\n<!-- end -->")
        assert filled == f"{start}\n{expected}\n<!-- end -->"


@pytest.mark.parametrize("commit", ["0123abc+", None])
def test_results_of_uncommitted_code_are_not_kept(commit, tmp_path):
    record = {"key": {"seed": 0}, "commit": commit, "result": {"error": 1}}
    (path := tmp_path / "draft.jsonl").write_text(json.dumps(record))
    with pytest.raises(SystemExit, match="not committed"):
        TOOL["keep"](path)


def test_a_line_that_an_interruption_cut_short_is_passed_over(tmp_path, monkeypatch):
    monkeypatch.setitem(TOOL["keep"].__globals__, "RESULTS", tmp_path / "kept")
    whole = json.dumps({"key": {"seed": 0}, "commit": "0123abc", "result": {"error": 1}})
    (path := tmp_path / "draft.jsonl").write_text(f"\n{whole[:20]}\n{whole}")
    TOOL["keep"](path)
    assert (tmp_path / "kept" / "draft.jsonl").read_text() == whole + "\n"


def test_results_are_rounded_but_not_the_keys_that_find_them(tmp_path, monkeypatch):
    monkeypatch.setitem(TOOL["keep"].__globals__, "RESULTS", tmp_path / "kept")
    record = {"key": {"cost": 1 / 3}, "commit": "0123abc", "result": {"curve": [[7, 2e-9 / 3]]}}
    (path := tmp_path / "draft.jsonl").write_text(json.dumps(record))
    TOOL["keep"](path)
    kept = json.loads((tmp_path / "kept" / "draft.jsonl").read_text())
    assert kept == record | {"result": {"curve": [[7, 6.66667e-10]]}}
