"""Release 0.1 recorded an id as it was spelt. People sent as 101.0 must still count as sent."""

import json

import pytest


@pytest.mark.parametrize(
    ("old", "new"), [("{}.0", "{}"), ("{}.0", "{}.0"), ("{},00", "{}.0"), ("{}", "{}.0")]
)
def test_an_id_on_record_is_known_in_another_spelling(
    released, current, server, tmp_path, old, new
):
    name = server.create()["name"]
    options = ["--url", server.url, "--token", server.token, "--state-dir", "record", "--json"]

    def send(version, form, ids):
        path = tmp_path / f"{len(ids)}.csv"
        path.write_text("id;os\n" + "".join(f"{form.format(person)};mac\n" for person in ids))
        command = ["-m", "hushtally_server", "send", name, path, "--id-column", "id", *options]
        done = json.loads(version.python(*command, cwd=tmp_path))
        return done["sent"], done["already_sent"]

    assert send(released, old, [101, 102]) == (2, 0)
    assert send(current, new, [102, 103, 101]) == (1, 2)
    assert server.admin.get(f"/v1/collections/{name}/stats").json()["reports"] == 3
