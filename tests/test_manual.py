"""The README's and the methods page's examples run, and the docs link to files that exist."""

import re
from pathlib import Path

from benchmarks.tables import TABLES, markdown
from hushtally_client import Client

ROOT = Path(__file__).parent.parent


def read(page):
    return (ROOT / page).read_text("utf-8")


def example(page):
    return re.search(r"```python\n(.*?)```", read(page), re.S)[1]


def test_the_readmes_example_runs(server, tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))
    code = example("README.md").replace("http://127.0.0.1:8000", server.url)
    code = code.replace("the token that serve printed", server.token)
    exec(code.replace('"desktop"', '"readme"'), {})
    assert "1 report)" in capsys.readouterr().out


def test_the_notebook_example_agrees_with_the_server(server, tmp_path, monkeypatch, capsys):
    features = [{"name": name, "labels": list("abcde")} for name in "xy"]
    name = server.create(features=features, epsilon=1.0)["name"]
    with Client(server.url, max_epsilon=1, state_dir=tmp_path / "state") as client:
        for user in range(500):
            client.report(name, {"x": "a", "y": "b"}, user=str(user))
        assert client.flush(60)
    route = f"/v1/collections/{name}"
    (tmp_path / f"{name}.csv").write_bytes(server.admin.get(f"{route}/export").content)
    monkeypatch.chdir(tmp_path)
    exec(example("docs/methods.md").replace("census", name), vars(server).copy())
    summary, likelihood = capsys.readouterr().out.splitlines()
    assert summary == server.admin.post(f"{route}/tests/independence", json={}).json()["summary"]
    served = server.admin.get(f"{route}/estimate").json()["log_likelihood"]
    assert abs(float(likelihood) - served) <= 0.01


def test_every_link_in_the_docs_leads_to_a_file():
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text("utf-8")):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"


def test_the_performance_page_has_the_tables_that_the_benchmarks_print():
    results = read("docs/performance.md").partition("## Method")[0]
    results = results[results.index("### ") :].strip()
    rows = []
    for table, section in zip(TABLES, results.split("### ")[1:], strict=True):
        for text in re.findall(r"^\| (.*) \|$", section, re.M)[2:]:
            rows.append(table.row(*text.split(" | ")))
    assert markdown(rows) == results
