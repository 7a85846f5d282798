"""The part in which entries wait, under `bucket` or `grace`."""

from aftercast.engine.intake.open_buckets import OpenBuckets, buckets_part
from aftercast.engine.intake.waiting import WaitingEntries, waiting_part
from aftercast.engine.state.layout import Layout
from aftercast.entries.duration import Step


def lay_out(layout: Layout) -> None:
    profile, step = layout.profile, Step.parse(layout.profile.step)
    if profile.bucket:
        part = buckets_part(profile.bucket, step, profile.grace, profile.timezone)
        layout.gatherer = OpenBuckets(profile.bucket, step, profile.grace, profile.timezone, layout.size)
    elif profile.grace:
        part = waiting_part(profile.grace, step, [leaf.source for leaf in layout.leaves if leaf.source])
        layout.gatherer = WaitingEntries(part, layout.size, profile.grace)
    else:
        return
    layout.add_part(part)
    layout.gatherer_part = part.name
