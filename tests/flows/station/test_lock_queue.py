import threading
from concurrent.futures import ThreadPoolExecutor, wait

from holterqc_flows.archive.folder.locked_folder import LockedFolder
from holterqc_flows.archive.folder.output_folder import OutputFolder
from holterqc_flows.archive.summary.writer import SummaryWriter
from holterqc_flows.station.publisher import publish


def test_a_run_that_starts_while_the_station_publishes_waits_instead_of_being_refused(out, monkeypatch):
    publishing, release = threading.Event(), threading.Event()
    monkeypatch.setattr(SummaryWriter, "write_final", lambda _: (publishing.set(), release.wait(60)))
    with ThreadPoolExecutor(2) as pool:
        station = pool.submit(publish, OutputFolder(str(out)), print)
        assert publishing.wait(60)
        run = pool.submit(LockedFolder, str(out))
        ended = wait([run], 0.3).done
        release.set()
        station.result()
        run.result().close()
    assert not ended
