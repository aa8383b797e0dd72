"""The state of all of a monitor's assets. With one asset, it is just that asset's snapshot.

With several, `monitor` holds JSON: the version, the cycle and each asset's sensors. `asset.N` packs that asset's
snapshot. The assets may be others when it is restored, so each takes the saved one that has most of its sensors.
"""

from collections import Counter
from collections.abc import Sequence
from functools import partial

from edged.detection import snapshot as snapshots
from edged.detection.arrays import Snapshot, pack_arrays, pack_json, unpack_arrays
from edged.detection.asset_monitor import AssetMonitor
from edged.detection.like_assets import LikeAssets


def save(assets: Sequence[AssetMonitor], cycle: int) -> Snapshot:
    if len(assets) == 1:
        return snapshots.save(assets[0].pipeline, assets[0].answers, cycle)
    header = {"version": snapshots.VERSION, "cycle": cycle, "assets": [one.own_sensors for one in assets]}
    parts = (pack_arrays(snapshots.save(one.pipeline, one.answers, cycle)) for one in assets)
    return {"monitor": pack_json(header)} | {f"asset.{number}": part for number, part in enumerate(parts)}


def load(snapshot: Snapshot, assets: Sequence[AssetMonitor], like_assets: LikeAssets) -> int:
    """Restore a snapshot into assets that have been reset. Return its cycle."""
    header, cycle = snapshots.header_of(snapshot), 0
    holders = {name: asset for asset in assets for name in asset.own_sensors}
    saved_in = {name: number for number, names in enumerate(header.get("assets", ())) for name in names}

    def belongs_to(asset: AssetMonitor, sensors: Sequence[str]) -> bool:
        """Return whether a fault is this asset's. One that spans several goes with its sensor that moved most."""
        return len(assets) == 1 or next((holders[name] for name in sensors if name in holders), None) is asset

    def part_for(asset: AssetMonitor) -> Snapshot:
        """Return the asset's saved part. It is unpacked each time, since all parts at once would double the RAM."""
        if "assets" not in header:
            return snapshot
        counts = Counter(saved_in[name] for name in asset.own_sensors if name in saved_in)
        # A new asset gets the first part. Nothing in it fits, but it says which fault numbers are taken.
        return unpack_arrays(snapshot[f"asset.{max(counts, key=counts.__getitem__, default=0)}"])

    for asset in assets:
        own = snapshots.header_of(part_for(asset))
        snapshots.load_answers(own, asset.pipeline, asset.answers, partial(belongs_to, asset))
    like_assets.share(range(len(assets)), 0)
    for asset in assets:
        cycle = snapshots.load(part_for(asset), asset.pipeline, asset.answers, partial(belongs_to, asset))
    return cycle
