"""How many flags to ask in one table.

A table of k flags tells about each of them, but with more noise. That pays from about ε = 1.5.
"""

import math
from functools import cache
from itertools import groupby

from hushtally_server.analysis.planning.choice import choose
from hushtally_server.analysis.planning.table_noise import share_noise
from hushtally_server.analysis.schemes import scheme_for
from hushtally_shared import limits
from hushtally_shared.definition import CollectionSpec
from hushtally_shared.tables import Axis, Table, type_count

# More would pay only beyond ε = 6, and each further flag doubles the counts that are stored.
_MAX_FLAGS_TOGETHER = 8


def group_flags(spec: CollectionSpec) -> list[tuple[Table, list[Axis]]]:
    """The spec's tables, with the flags that its author left alone in the best groups."""
    tables, given = spec.table_axes(), {id(table) for table in spec.tables or []}
    spare_types = limits.MAX_TYPES_IN_ALL_TABLES - sum(type_count(axes) for _, axes in tables)

    @cache
    def variance(flags: int) -> float:
        mechanism = choose(None, 2**flags, spec.epsilon, release_0_1_only=False)
        noise = share_noise(scheme_for(mechanism, 2**flags, spec.epsilon), (2,) * flags, 0)
        return noise.variance

    def lone_flag_of(entry: tuple[Table, list[Axis]]) -> str | None:
        table = entry[0]
        return table.features[0] if table.flags and id(table) not in given else None

    grouped: list[tuple[Table, list[Axis]]] = []
    for name, run in groupby(tables, lone_flag_of):
        if name is None:
            grouped += run
            continue
        flags = [(flag, axes[0]) for table, axes in run for flag in table.flags or []]
        spare_types += 2 * len(flags)
        divisions = [_even_sizes(len(flags), most + 1) for most in range(_MAX_FLAGS_TOGETHER)]
        fitting = [sizes for sizes in divisions if sum(2**size for size in sizes) <= spare_types]
        # For a given margin, each table needs users in proportion to its variance.
        for size in min(fitting, key=lambda sizes: sum(map(variance, sizes))):
            group, flags = dict(flags[:size]), flags[size:]
            grouped.append((Table(features=[name], flags=list(group)), list(group.values())))
            spare_types -= 2**size
    return grouped


def _even_sizes(flags: int, most: int) -> list[int]:
    """The sizes of the fewest groups of at most `most` flags, as equal as they can be."""
    groups = math.ceil(flags / most)
    return [len(range(index, flags, groups)) for index in range(groups)]
