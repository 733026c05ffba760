"""What the sites can do at best, and why a plan cannot be met."""

import numpy as np

from jaxdpcc.core.errors import InputError
from jaxdpcc.sensors.siting import radio
from jaxdpcc.sensors.siting.catalogue import Catalogue


def crowded(
    catalogue: Catalogue, position: np.ndarray, entry: int, placed: list[int]
) -> np.ndarray:
    """The entries that cannot stand beside this one, once it has joined those that are placed."""
    cell, on_site = catalogue.cell[entry], catalogue.cell == catalogue.cell[entry]
    others = (catalogue.cell[placed] == cell).sum()
    blocked = on_site & (others + 1 >= catalogue.spec.config.sensors_per_site)
    if spacing := catalogue.squared_spacing:
        east, south = (position - position[entry]).T
        blocked |= (east * east + south * south < spacing) & ~on_site
    return blocked


def vacant(catalogue: Catalogue) -> np.ndarray:
    """The new entries for which the existing sensors leave room."""
    free, position, existing = catalogue.cell >= 0, catalogue.position, catalogue.existing.tolist()
    free[existing] = False
    for k, entry in enumerate(existing):
        free &= ~crowded(catalogue, position, entry, existing[:k])
    if not free.any():
        raise InputError(
            "Every site is taken by an existing sensor, or lies within siting.spacing_m of one. "
            "Add sites, lower the spacing, or raise siting.sensors_per_site."
        )
    return free


def masts_among(catalogue: Catalogue, entries: np.ndarray) -> np.ndarray:
    """Which masts these entries, the existing sensors and the gateway have."""
    assert catalogue.links is not None
    usable = np.zeros(len(catalogue.links), bool)
    usable[catalogue.mast[entries]] = usable[catalogue.mast[catalogue.existing]] = True
    if catalogue.gateway is not None:
        usable[catalogue.gateway] = True
    return usable


def root_of(catalogue: Catalogue) -> int | None:
    """The mast that all must reach, if one is given."""
    if catalogue.gateway is None and len(catalogue.existing):
        return int(catalogue.mast[catalogue.existing[0]])
    return catalogue.gateway


def linkable(catalogue: Catalogue, free: np.ndarray) -> np.ndarray:
    """Those of the free entries that can join the network: the root's, or else the largest."""
    links, root = catalogue.links, root_of(catalogue)
    if links is None:
        return free
    usable = masts_among(catalogue, free)

    def component(mast: int) -> np.ndarray:
        return radio.hops_from(links, np.array([mast]), usable) < radio.FAR

    if root is not None:
        joined = component(root)
        _check_joined(catalogue, joined, free)
        return free & joined[catalogue.mast]
    left, joined = usable.copy(), np.zeros_like(usable)
    while left.sum() > joined.sum():
        found = component(int(left.argmax()))
        left, joined = left & ~found, max(joined, found, key=np.sum)
    return free & joined[catalogue.mast]


def radio_remedy(catalogue: Catalogue) -> str:
    spec, radio = catalogue.spec, catalogue.spec.config.radio
    needs = "a clear Fresnel zone" if spec.wavelength_m else "line of sight"
    needs = "a loss within siting.radio.link_budget_db" if radio and radio.link_budget_db else needs
    return f"A link needs {needs}. Raise siting.radio.range_m or the masts, or add sites."


def _check_joined(catalogue: Catalogue, joined: np.ndarray, free: np.ndarray) -> None:
    if catalogue.gateway is not None and joined.sum() == 1:
        raise InputError(
            f"No site has a radio link to the gateway. {radio_remedy(catalogue)[:-1]}; or move the "
            "gateway, or raise siting.radio.gateway_height_m."
        )
    if len(lost := np.flatnonzero(~joined[catalogue.mast[catalogue.existing]])):
        root = "existing sensor 1" if catalogue.gateway is None else "the gateway"
        raise InputError(
            f"No chain of sites links existing sensor {lost[0] + 1} to {root}. "
            + radio_remedy(catalogue)
        )
    if not joined[catalogue.mast[free]].any():
        raise InputError(
            f"No site has a radio link to the existing sensors. {radio_remedy(catalogue)}"
        )


def visible_share(catalogue: Catalogue, entries: np.ndarray) -> float:
    """What would be covered if each of these entries' sites looked in all its ways at once."""
    tally, entries = catalogue.tally(np.empty(0, int)), np.flatnonzero(entries)
    # Where one view is enough, all sites that have one window can be taken together.
    apart = catalogue.origin if len(tally) == 1 else catalogue.cell[:, None]
    for own in np.split(entries, np.flatnonzero(np.diff(apart[entries], axis=0).any(axis=1)) + 1):
        words = np.bitwise_or.reduce(catalogue.footprints[own], axis=0)
        for mate in catalogue.existing[
            catalogue.cell[catalogue.existing] == catalogue.cell[own[0]]
        ]:
            words &= ~catalogue.footprints[mate]
        catalogue.add(tally, own[0], words)
    return catalogue.share(tally[-1])


def linked_pairs(catalogue: Catalogue, entries: np.ndarray) -> np.ndarray:
    """Tell for each two of these sensors, and after them the gateway, whether they are linked."""
    mast, cell = catalogue.mast[entries], catalogue.cell[entries]
    if catalogue.links is None:
        return np.zeros((len(entries),) * 2, bool)
    if catalogue.gateway is not None:
        mast = np.append(mast, [catalogue.gateway])
    linked = (catalogue.links[mast[:, None], mast >> 5] >> (mast & 31)) & 1 == 1
    linked[: len(cell), : len(cell)] |= cell[:, None] == cell
    return np.asarray(linked)


def in_network(catalogue: Catalogue, linked: np.ndarray, stands: np.ndarray) -> np.ndarray:
    """Tell which sensors that still stand reach the gateway, or else form the largest network."""
    if catalogue.links is None:
        return stands
    left, best = np.append(stands, [True])[: len(linked)], np.zeros(len(linked), bool)
    while left.sum() > best.sum():
        found = new = np.arange(len(left)) == np.flatnonzero(left)[-1]
        while (new := linked[new].any(axis=0) & left & ~found).any():
            found = found | new
        left, best = left & ~found & (catalogue.gateway is None), max(best, found, key=np.sum)
    return best[: len(stands)]
