"""`hushtally candidates`, and the `--candidates` of a question."""

from typing import TYPE_CHECKING, Annotated

from typer import Argument, BadParameter, Option

from hushtally_cli.files.candidates import read_candidates
from hushtally_cli.options import (
    DEFAULT_URL,
    Encoding,
    Json,
    Name,
    Token,
    Url,
    connect,
    feature_names,
    feature_of_kind,
)
from hushtally_cli.output import count, print_json, print_table, say
from hushtally_shared.display.wording import label_text

if TYPE_CHECKING:
    from hushtally_client import Analyst


def candidates(
    name: Name,
    feature: Annotated[
        str | None, Argument(metavar="[FEATURE]", help="A text feature, if there are several.")
    ] = None,
    replace: Annotated[
        list[str] | None,
        Option(
            "--set",
            metavar="STRINGS",
            help="Replace the list: strings with commas, or a file of them. - is stdin.",
        ),
    ] = None,
    add: Annotated[
        list[str] | None, Option(metavar="STRINGS", help="Add to the list, in the same way.")
    ] = None,
    clear: Annotated[bool, Option("--clear", help="Empty the list.")] = False,
    encoding: Encoding = None,
    as_json: Json = False,
    url: Url = DEFAULT_URL,
    token: Token = None,
) -> None:
    """Show or change the strings that are looked for in a text feature.

    The server uses them where a question names none. A string that is named
    today is found in earlier reports too. A change needs an admin token.

    Examples:
      hushtally candidates usage
      hushtally candidates usage version --set versions.txt
      hushtally candidates usage version --add 2.15.0,2.15.1
    """
    changes = [bool(replace), bool(add), clear].count(True)
    if changes > 1:
        raise BadParameter("give only one of --set, --add and --clear")
    with connect(url, token) as analyst:
        definition = analyst.get_collection(name)
        shown = [each.name for each in definition.features if each.kind == "text"]
        if feature or changes or not shown:
            shown = [feature_of_kind(definition, "text", [feature] if feature else None)]
        stored = analyst.get_candidates(name)
        if changes:
            kept = stored.get(shown[0], []) if add else []
            new = read_candidates(replace or add or [], shown[0], encoding)
            stored = analyst.set_candidates(name, shown[0], kept + new)
    lists = {each: stored.get(each, []) for each in shown}
    if as_json:
        print_json({"candidates": lists})
        return
    for each, strings in lists.items():
        say(f"{each}: {count(len(strings), 'candidate')}", "bold")
        if strings and not changes:
            print_table([each], [], [[label_text(text)] for text in strings])


def subject(
    analyst: "Analyst",
    name: str,
    features: list[str] | None,
    given: list[str] | None,
    encoding: str | None,
) -> tuple[list[str] | None, list[str] | None]:
    """The features and the candidates of a question. With candidates, a lone text is meant."""
    kept = feature_names(analyst, name, features)
    if not given:
        return kept, None
    text = feature_of_kind(analyst.get_collection(name), "text", kept)
    return [text], read_candidates(given, text, encoding)
