import pytest

from hushtally_client import Client
from tests.notebooks.questionnaire import SPEC, USERS


@pytest.fixture(scope="session")
def survey(server, tmp_path_factory):
    """The name of a filled questionnaire. Each feature has about 1,000 reports."""
    name, folder = server.create(**SPEC)["name"], tmp_path_factory.mktemp("sdk")
    with Client(server.url, max_epsilon=6, state_dir=folder) as client:
        for user, value in enumerate(USERS.to_dict("records")):
            group = value.pop("group")
            client.report(name, value, user=user, group=group)
        assert client.flush(120)
    return name
