"""What a plan says where another design would need far fewer users."""

from hushtally_server.analysis.planning.choice import candidates
from hushtally_shared.mechanisms import Mechanism, MultibitHadamard

# A smaller saving is not worth changing a design for.
WORTHWHILE_SAVING = 1.5


def several_bits(mechanism: Mechanism, types: int, epsilon: float) -> Mechanism | None:
    """The mechanism that the server would pick in place of one-bit Hadamard, but for 0.1."""
    if mechanism.kind != "hadamard":
        return None
    best = candidates(types, epsilon, release_0_1_only=False)[0]
    return best if isinstance(best, MultibitHadamard) else None


def recommend_several_bits(saving: float, condition: str = "") -> str:
    """The advice if the saving is worthwhile, and otherwise nothing.

    It is words only, because clients of release 0.1 refuse an answer that holds the mechanism.
    """
    if saving < WORTHWHILE_SAVING:
        return ""
    factor = f"{saving:.1f}" if saving < 10 else f"{saving:,.0f}"
    return (
        f'With mechanism = {{ kind = "multibit_hadamard" }}, about {factor} times fewer '
        f"users would do{condition}. Every feature then needs other, and devices and analysts "
        "need a release later than 0.1."
    )
