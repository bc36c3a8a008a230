"""Commands that manage access tokens."""

from typing import Annotated

from typer import Argument, Option

from hushtally_cli.options import DEFAULT_URL, Json, Token, Url, Yes, confirm, connect
from hushtally_cli.output import note, print_json, print_table, say, say_unbroken
from hushtally_shared.admin import Role


def create(
    role: Annotated[
        Role,
        Option(help="admin may do all, analyst reads results, reporter takes tickets unlimited."),
    ],
    name: Annotated[str | None, Option(metavar="TEXT", help="Whom or what it is for.")] = None,
    as_json: Json = False,
    url: Url = DEFAULT_URL,
    token: Token = None,
) -> None:
    """Make a token, and show it once. Only the token goes to stdout.

    Example:
      hushtally token create --role analyst --name "Growth team"
    """
    with connect(url, token) as analyst:
        new = analyst.create_token(role, name=name)
    if as_json:
        print_json(new)
    else:
        note("note", f"made {new.role} token {new.id}. Keep it now: it is not shown again")
        say_unbroken(new.token)


def list_tokens(as_json: Json = False, url: Url = DEFAULT_URL, token: Token = None) -> None:
    """List the tokens in force, without their secrets.

    Example:
      hushtally token list
    """
    with connect(url, token) as analyst:
        found = analyst.list_tokens()
    if as_json:
        print_json({"tokens": found})
    elif not found:
        say("There are no tokens yet. Make one with: hushtally token create --role analyst")
    else:
        rows = [(info.id, info.role, info.name or "", str(info.created)) for info in found]
        print_table(["id", "role", "name", "created"], [], rows)


def revoke(
    token_id: Annotated[str, Argument(metavar="ID", help="As `hushtally token list` shows it.")],
    yes: Yes = False,
    as_json: Json = False,
    url: Url = DEFAULT_URL,
    token: Token = None,
) -> None:
    """End a token's access.

    Example:
      hushtally token revoke 5f0c2a9e41d7b386 --yes
    """
    with connect(url, token) as analyst:
        confirm(f"revoke token {token_id}", yes)
        analyst.revoke_token(token_id)
    print_json({"revoked": token_id}) if as_json else say(f"Revoked {token_id}.")
