"""Parts from faces that answer to several names: their own, their body's, their assembly's."""

from collections.abc import Collection, Sequence

from wos_cli.errors import InputError, listing

Chain = tuple[str, ...]  # the most specific first


def groups_of(chains: Sequence[Chain], only_labels: Collection[str] = ()) -> list[str]:
    """Each chain's group: its first name, unless another chain needs that name as a label."""
    labels = {name for chain in chains for name in chain[1:]}.union(only_labels)
    return [chain[0] if chain and chain[0] not in labels else "" for chain in chains]


def distinct(*names: str) -> Chain:
    return tuple(name for name in dict.fromkeys(name.strip() for name in names) if name)


def check_bodies(wanted: Sequence[str], known: Sequence[str]) -> None:
    for name in wanted:
        if name not in known:
            bodies = f"Its bodies: {listing(list(known))}." if known else "None has a name."
            raise InputError(f"it has no body called {name!r}. {bodies}")
