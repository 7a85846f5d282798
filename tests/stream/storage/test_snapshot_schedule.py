from aftercast.stream.storage.snapshot_schedule import BYTES_PER_COMMIT, SnapshotSchedule


def rounds(series, commits, size=10):
    """Commits of 1,000 observations, in rotation. Yields each one's snapshot count and journal length."""
    schedule = SnapshotSchedule()
    for sequence in range(1, commits + 1):
        schedule.changed((str((sequence * 1000 + i) % series) for i in range(1000)), sequence)
        schedule.earn(1000, series, ())
        taken = schedule.take(lambda _: bytes(size))
        yield len(taken), sequence + 1 - schedule.oldest_needed(sequence)


def test_series_of_one_age_are_snapshotted_a_few_at_a_time_and_the_journal_is_bounded():
    counts, lengths = zip(*rounds(10_000, 1000), strict=True)
    assert set(counts) == {31, 32}
    assert max(lengths) <= 32 * 10_000 / 1000 + 1


def test_large_snapshots_are_limited_by_bytes():
    assert {count for count, _ in rounds(10_000, 5, BYTES_PER_COMMIT // 4)} == {4}


def test_a_refitted_series_is_snapshotted_at_once():
    schedule = SnapshotSchedule()
    schedule.changed(["a"], 1)
    schedule.changed(["b"], 2)
    schedule.earn(2, 2, ["a"])
    assert schedule.take(str.encode) == {"a": b"a"}
    assert schedule.oldest_needed(2) == 2


def test_series_that_are_refitted_together_are_limited_by_bytes_too():
    schedule, names = SnapshotSchedule(), list("abcdefghij")
    schedule.changed(names, 1)
    schedule.earn(0, 10, names)
    taken = [list(schedule.take(lambda _: bytes(BYTES_PER_COMMIT // 4))) for _ in range(4)]
    assert taken == [list("abcd"), list("efgh"), list("ij"), []]
