import numpy as np

from ginkaku.compute import launch, messages, threads
from tests.support.ranks import on_ranks


def rows_for(sender, receiver):
    """Rank 1 neither sends nor gets anything."""
    count = 0 if 1 in (sender, receiver) else 700 + 10 * sender + receiver
    return np.arange(3 * count, dtype=np.float32).reshape(-1, 3) + 1e4 * sender + 1e5 * receiver


def exchange_in_small_messages(comm):
    messages.MESSAGE_BYTES = 1024
    outgoing = [rows_for(comm.rank, rank) for rank in range(comm.size)]
    sent = np.array([len(rows) for rows in outgoing])
    received = messages.exchange_counts(comm, sent)
    rows = np.empty((received.sum(), 3), np.float32)
    messages.exchange_rows(comm, np.concatenate(outgoing), sent, rows, received)
    total, mine = np.zeros((2, 3, 500)), np.full((2, 3, 500), comm.rank + 1.0)  # one row alone is over the limit
    messages.exchange_blocks(comm, lambda _: [mine], lambda _: [total], *np.ones((2, 3)), add=True)
    return rows, total, messages.traffic, threads.count()


def test_rows_and_blocks_arrive_whole_in_small_messages():
    for rank, (rows, total, traffic, _) in enumerate(on_ranks(3, exchange_in_small_messages, fresh=True)):
        np.testing.assert_array_equal(rows, np.concatenate([rows_for(sender, rank) for sender in range(3)]))
        assert (total == 6).all()
        assert 0 < traffic.bytes <= 1024 * traffic.messages


def blocks_of(mesh):
    """Strided views of 8 to 2400 bytes, and an empty one."""
    return [
        mesh[:2, :3, :1],
        mesh[2:, :3, 1:],
        mesh[:0],
        mesh[:1, 3:4, :1],
        mesh[1:, 4:].swapaxes(0, 1),
        mesh[0, 4:, 2:],
    ]


def exchange_many_blocks(comm):
    messages.MESSAGE_BYTES = 1024
    mine, theirs = np.arange(600.0).reshape(6, 10, 10) + 1000 * comm.rank, np.zeros((comm.size, 6, 10, 10))
    messages.exchange_blocks(comm, lambda _: blocks_of(mine), lambda rank: blocks_of(theirs[rank]), *np.ones((2, 2)))
    return theirs, messages.traffic


def test_small_blocks_share_messages_and_each_lands_in_its_place():
    covered = np.zeros((6, 10, 10))
    for block in blocks_of(covered):
        block[:] = 1
    for theirs, traffic in on_ranks(2, exchange_many_blocks, fresh=True):
        np.testing.assert_array_equal(
            theirs, [(np.arange(600).reshape(6, 10, 10) + 1000 * r) * covered for r in (0, 1)]
        )
        assert (traffic.bytes, traffic.messages) == (8 * covered.sum(), 5)  # 48 + 864 + 8, three of 800, and 384


def exchange_first_rows(comm, counts):
    messages.MESSAGE_BYTES = 1200  # 100 rows
    outgoing = [rows_for(comm.rank, rank) for rank in range(comm.size)]
    room_out = np.array([len(rows) for rows in outgoing])
    room_in = messages.exchange_counts(comm, room_out)
    rows, results = np.empty((room_in.sum(), 3), np.float32), []
    route = messages.Route(comm, np.concatenate(outgoing), room_out, rows, room_in)
    for count in counts:
        rows[:] = -1
        received = route.exchange(np.minimum(room_out, count))
        results.append((received, np.split(rows.copy(), room_in.cumsum()[:-1])))
    return results


def test_only_the_first_rows_arrive_wherever_they_end_among_the_messages():
    counts = [0, 1, 100, 250, 1000, 0]
    for rank, results in enumerate(on_ranks(3, exchange_first_rows, counts, fresh=True)):
        for count, (received, rows) in zip(counts, results, strict=True):
            for sender in range(3):
                expected = rows_for(sender, rank)
                assert received[sender] == min(count, len(expected))
                expected[count:] = -1
                np.testing.assert_array_equal(rows[sender], expected)


def test_rows_beyond_two_to_the_31_are_cut_at_the_right_places():
    rows = np.broadcast_to(np.uint32(0), (2**33, 3))
    counts = np.array([2**31 + 5, 0, 2**33 - 2**31 - 5])
    sizes = dict.fromkeys((0, 2), 0)
    for rank, piece in messages._pieces_by_rank(rows, counts):
        assert piece.nbytes < 2**31
        sizes[rank] += len(piece)
    assert list(sizes.values()) == [counts[0], counts[2]]


def threads_granted(comm):
    return launch._choose_threads(comm, 64)


def test_ranks_times_threads_stays_within_the_cores(comm, monkeypatch):
    cores = len(threads.usable_cores())
    assert on_ranks(2, threads_granted) == [max(cores // 2, 1)] * 2
    monkeypatch.setattr(threads, "usable_cores", lambda: set(range(32)))
    monkeypatch.delenv("NUMBA_NUM_THREADS", raising=False)
    monkeypatch.setenv("OMP_NUM_THREADS", "8")
    assert launch._choose_threads(comm, None) == 8
    monkeypatch.setenv("SLURM_JOB_ID", "1")
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "4")
    assert threads_granted(comm) == 4
