# SPDX-License-Identifier: GPL-2.0-only
"""lio-pr cluster migrate, and the commands that read a state device."""
import itertools
import json
import os
import shutil
import struct
import subprocess
import uuid

import pytest

from harness.state_device import DIRECTORIES, LOST, SUPERBLOCKS, StateDevice, crc32c
from test_cluster_command import PARAMETERS, TOP, UNIT, command, server  # noqa: F401
from test_device_setup import (GROUPS, LOCKSPACE, MIB, OPTIONS, STOCK_FILE, machine, ready,  # noqa: F401
                               with_disk)

# The fixtures are imported, and then named as arguments.
# flake8: noqa: F811
SAMPLES = {name: (TOP / "tests/samples" / f"state-{name}").read_bytes()
           for name in ("v1", "v1-groups", "v1-module", "v2")}
ARRAY = "array 1 lio inactive 0\nend\n"
PORTS = "server 1 0 2 -\nport iscsi/iqn.x/2 2 claimed\nbeneath wwid:naa.60\n"
MIGRATE = "cluster", "migrate", "image", "--force"
FORGET = "sys/kernel/config/lio_pr/forget"


def prefix(version):
    fields = b"LIO-PR\r\n" + struct.pack(">I", version)
    return fields + struct.pack(">I", crc32c(fields))


def without_aptpl(sample):
    """Clears that flag in the first record of a file of version 1."""
    length, = struct.unpack_from(">I", sample, 28)
    body = sample[36:37] + bytes([sample[37] & ~1]) + sample[38:36 + length]
    return sample[:32] + struct.pack(">I", crc32c(struct.pack(">QI", 28, length) + body)) + body + \
        sample[36 + length:]


def save(machine, name, data=SAMPLES["v2"]):
    (machine.path / "state" / name).mkdir(exist_ok=True)
    (machine.path / "state" / name / "state").write_bytes(data)


def inspect(machine, *arguments):
    return json.loads(subprocess.run([TOP / "build/lio-pr", "inspect", "--json", *arguments],
                                     cwd=machine.path, capture_output=True).stdout)


def table(machine, *arguments):
    report = inspect(machine, *arguments)
    return {field: value for field, value in report.items()
            if field not in ("file", "serial", "version", "records", "aptpl")}


def directory(machine):
    root = machine.path / "state"
    return {str(path.relative_to(root)): path.read_bytes() for path in root.rglob("*") if path.is_file()}


def migrate(machine):
    return machine.does(*MIGRATE)


def refuses_to_migrate(machine, words=MIGRATE):
    before = directory(machine)
    said = machine.refuses(*words)
    assert directory(machine) == before
    return said


def mark(machine):
    return prefix(0x7FFFFFFF) + uuid.UUID(machine.uuid()).bytes


def edit(machine, blocks, number, change):
    device = StateDevice(machine.disk or machine.image)
    generation, body = device._read_mirror(blocks, number)
    device._write_mirror(blocks, number, generation, change(body))


def make_member_record(machine):
    """Out of a unit's ports."""
    edit(machine, DIRECTORIES, 0, lambda body: body.replace(b"\0ports\0", b"\0server-2\0"))


@pytest.mark.parametrize("shared, initialized", [(False, False), (True, True)])
def test_every_kind_of_unit_is_carried_over_and_closed_behind(machine, shared, initialized):
    long = "é" * 100
    long_name = f"{('%c3%a9' * 100)[:244]}~{crc32c(long.encode()):08x}"
    files = SAMPLES | {"no-aptpl": without_aptpl(SAMPLES["v1-module"]), "%2ea%2fb%20c": SAMPLES["v2"],
                       long_name: SAMPLES["v1"], "empty": b"", "damaged": SAMPLES["v2"][:5000],
                       "stock": STOCK_FILE.encode()}
    for name, data in files.items():
        save(machine, name, data)
    serials = {name: name for name in files} | {"%2ea%2fb%20c": ".a/b c", long_name: long}
    tables = {name: table(machine, f"state/{name}") for name in list(files)[:-3]}
    assert not inspect(machine, "state/no-aptpl")["aptpl"] and tables["no-aptpl"]["registrations"]
    machine.write("state/v2/ports", PORTS)
    machine.write("state/v2/array", ARRAY)
    machine.write("state/notes", "")
    (machine.path / "state/never-saved").mkdir()
    if shared:
        machine.write("state/.cluster", "")
    if initialized:
        machine.does("cluster", "init", "image")
    assert "is not known" in refuses_to_migrate(machine)
    machine.write("etc/target/saveconfig.json",
                  json.dumps({"storage_objects": [{"wwn": long}, {"wwn": "new"}]}))

    said = migrate(machine)
    assert "10 unit(s) have moved" in said and "no-aptpl: it has no APTPL" in said
    assert "damaged: its state is lost" in said and said.count("has no state in") == 1
    assert {row["serial"]: row["condition"] for row in inspect(machine, "image")["units"]} == {
        serial: "sound" if name in tables else "lost" for name, serial in serials.items()}
    assert {name: table(machine, "image", serials[name]) for name in tables} == tables
    assert inspect(machine, "image", "no-aptpl")["aptpl"]
    assert StateDevice(machine.image).head("v2", "ports").text == PORTS.encode()
    assert StateDevice(machine.image).head("v2", "array").text == ARRAY.encode()
    left = directory(machine)
    assert all((left[f"{name}/state"], left[f"{name}/state.migrated"]) == (mark(machine), data)
               for name, data in files.items())
    assert left["never-saved/state"] == mark(machine) and (".cluster" in left) != shared
    assert machine.uuid() in machine.refuses("inspect", "state/v2")


def test_a_finished_migration_is_not_repeated_even_while_the_servers_run(machine):
    save(machine, "s0")
    migrate(machine)
    machine.serve()
    machine.write("groups", LOCKSPACE)
    before = machine.snapshot(), directory(machine)
    assert "nothing was copied" in migrate(machine)
    assert (machine.snapshot(), directory(machine)) == before


@pytest.fixture(scope="module")
def interrupter(tmp_path_factory):
    library = tmp_path_factory.mktemp("interrupt") / "interrupt.so"
    subprocess.run(["cc", "-D_GNU_SOURCE", "-shared", "-fPIC", "-o", library, TOP / "tests/host/interrupt.c"],
                   check=True)
    return library


def interrupted(machine, library, at, by="exit"):
    """Runs outside the namespace where it can, since there are so many runs."""
    words = ("env", f"LD_PRELOAD={library}", f"INTERRUPT_AT={at}", f"INTERRUPT_BY={by}",
             TOP / "build/lio-pr", *MIGRATE)
    if os.path.exists("/sys/module/target_core_mod"):
        return machine.run(*words)
    machine.tree.program("bin/modprobe", "cat etc/modprobe.d/*")
    return machine.tree.run(*words)


@pytest.mark.parametrize("by, shared", [("exit", True), ("error", False)])
def test_a_migration_can_be_interrupted_at_every_write(machine, interrupter, by, shared):
    """After each, a server that still may use the directory changes the unit there."""
    save(machine, "a", SAMPLES["v1"])
    new = table(machine, "state/a")
    save(machine, "a")
    old, outcomes = table(machine, "state/a"), set()
    for at in itertools.count(1):
        shutil.rmtree(machine.path / "state")
        machine.write("state/a/ports", PORTS)
        save(machine, "a")
        save(machine, "b", b"")
        if shared:
            machine.write("state/.cluster", "")
        (StateDevice.wipe if shared else StateDevice.format)(StateDevice(machine.image))
        done = interrupted(machine, interrupter, at, by)
        if "interrupted" not in done.stdout:
            break
        left, is_blank = directory(machine), not any(StateDevice(machine.image).read(0))
        device = {"cause": "device-blank", "units": []} if is_blank else inspect(machine, "image")
        is_open = left["a/state"] == SAMPLES["v2"]
        assert is_open or (left["a/state"], left["a/state.migrated"]) == (mark(machine), SAMPLES["v2"])
        if device["cause"] == "none" and device["units"]:
            assert left["a/state"] == left["b/state"] == mark(machine) and len(device["units"]) == 2
        elif device["cause"] != "device-migrating":
            assert is_open and (".cluster" in left) == shared and not device["units"]
        assert done.returncode or device["cause"] == "none" and not is_open
        outcomes.add((device["cause"], is_open))
        if is_open:
            save(machine, "a", SAMPLES["v1"])

        assert interrupted(machine, interrupter, 0).returncode == 0
        left, device = directory(machine), StateDevice(machine.image)
        assert device.read(0)[12:16] == bytes(4) and table(machine, "image", "a") == (new if is_open else old)
        assert (device.head("b").kind, device.head("a", "ports").text) == (LOST, PORTS.encode())
        assert left["a/state"] == left["b/state"] == mark(machine)
        assert (".cluster" in left, ".migrated" in left, ".migrating" in left) == (not shared, True, False)
    assert done.returncode == 0 and at > 50
    assert outcomes == {("device-blank" if shared else "none", True), ("device-migrating", True),
                        ("device-migrating", False), ("none", False)}


def test_only_its_own_directory_can_finish_a_migration(machine, interrupter):
    save(machine, "a")
    interrupted(machine, interrupter, 20)
    assert inspect(machine, "image")["cause"] == "device-migrating"
    shutil.rmtree(machine.path / "state")
    machine.write("state/b/state", "")
    assert "from another directory" in refuses_to_migrate(machine)


def test_a_server_that_starts_during_the_copy_stops_the_migration(machine):
    save(machine, "a")
    machine.tree.program("bin/corosync-cpgtool", f"[ -e asked ] && cp {TOP}/tests/samples/state-v1 "
                         "state/a/state; touch asked")
    assert "has changed since it was read" in machine.lio_pr(*MIGRATE).stdout
    newer = table(machine, "state/a")
    migrate(machine)
    assert table(machine, "image", "a") == newer


@pytest.mark.parametrize("file, data, words", [
    ("groups", (GROUPS + LOCKSPACE).encode(), "server 2 has shared units"),
    ("state/z/state", prefix(3), "newer release"),
    ("state/z/state", prefix(0x7FFFFFFF) + bytes(range(16)), "another state device"),
    ("state/my copy/state", b"", "is not known"),
    ("state/lio-pr.not-mounted~z", b"", "not mounted"),
    ("state/z/lio-pr.not-mounted~z", b"", "not mounted"),
    (OPTIONS, b"options lio_pr cluster=1\n", "mount the shared file system"),
    ("image", b"a letter".ljust(16 * MIB, b"\0"), "holds data")], ids=lambda value: str(value)[:20])
def test_a_doubtful_migration_changes_nothing(machine, file, data, words):
    save(machine, "a")
    machine.write(file, "")
    (machine.path / file).write_bytes(data)
    assert words in refuses_to_migrate(machine)


def test_migrate_needs_state_and_stopped_targets(machine):
    assert "has no saved state" in refuses_to_migrate(machine)
    save(machine, "a")
    (machine.path / "state/link").symlink_to("/away")
    assert "mount the storage" in refuses_to_migrate(machine)
    (machine.path / "state/link").unlink()
    machine.write("state/.cluster", "")
    machine.serve()
    assert "has the backstore block/disk0" in refuses_to_migrate(machine)
    shutil.rmtree(machine.path / "sys/kernel")
    assert "is a file" in refuses_to_migrate(machine, MIGRATE[:-1])
    machine.write("state/a/server-2", "")
    assert "server 2 has" in refuses_to_migrate(machine, MIGRATE[:-1])
    migrate(machine)
    assert list(StateDevice(machine.image).entries()) == [("a", "state")]


def test_a_server_whose_tables_are_only_in_memory_is_told_to_save_them(machine):
    machine.serve()
    machine.write(f"{PARAMETERS}/cluster", "N\n")
    assert "block/disk0: run lio-pr save" in refuses_to_migrate(machine)


def test_a_second_directory_may_add_units_but_not_replace_one(machine):
    save(machine, "a")
    migrate(machine)
    before = table(machine, "image", "a")
    shutil.rmtree(machine.path / "state")
    machine.write("state/a/state", "")
    assert "has a unit with the serial a" in refuses_to_migrate(machine)
    (machine.path / "state/a").rename(machine.path / "state/b")
    migrate(machine)
    assert table(machine, "image", "a") == before and len(inspect(machine, "image")["units"]) == 2


def test_a_device_that_fills_leaves_the_directory_open_until_it_has_been_enlarged(machine):
    os.truncate(machine.image, 16 * MIB)
    for number in range(90):
        save(machine, f"s{number}")
    said = machine.lio_pr(*MIGRATE).stdout
    assert "enlarge it" in said and set(directory(machine).values()) - {SAMPLES["v2"]} == {
        f"uuid={machine.uuid()} shared=0\n".encode()}
    os.truncate(machine.image, 32 * MIB)
    assert "90 unit(s)" in migrate(machine)


def test_a_device_with_a_member_record_is_neither_formatted_nor_migrated_to(machine):
    save(machine, "a")
    machine.write("state/a/ports", PORTS)
    migrate(machine)
    make_member_record(machine)
    assert "server 2 has the unit a" in machine.refuses("cluster", "init", "image", "--force")
    save(machine, "b")
    assert "server 2 has the unit a" in refuses_to_migrate(machine)


def test_inspect_heals_reports_and_salvages_a_log(machine):
    save(machine, "a")
    migrate(machine)
    device, sound = StateDevice(machine.image), table(machine, "image", "a")
    assert machine.does("inspect", "image").splitlines()[-1].split()[:4] == [
        "a", "sound", "exclusive-access-registrants-only", "2"]
    assert "no state for the serial b" in machine.refuses("inspect", "image", "b")
    blocks = device.head("a").blocks
    device.damage(0, blocks[0])
    assert table(machine, "image", "a") == sound | {"condition": "repairable"}
    device.write_superblocks(device.read(SUPERBLOCKS[1])[16:32])
    edit(machine, device.head_blocks("a"), device.entries()["a", "state"].id,
         lambda body: bytes([LOST]) + body[1:])
    lost = inspect(machine, "image", "a")
    assert (lost["condition"], lost["registrations"]) == ("lost", sound["registrations"])
    assert "may be an old one" in machine.refuses("inspect", "image", "a")
    device.damage(blocks[len(blocks) // 2])
    assert "nothing of it can be read" in machine.refuses("inspect", "image", "a")
    device.damage(*device.head_blocks("a"))
    assert "head is damaged" in machine.refuses("inspect", "image", "a")
    device.damage(*DIRECTORIES)
    assert "damaged in both copies" in machine.refuses("inspect", "image")


@pytest.fixture
def joined(with_disk):
    """It serves s0. The device also has the units gone, saved and theirs, which server 2 has."""
    for name in "s0", "gone", "saved", "theirs":
        save(with_disk, name)
    with_disk.write("state/theirs/ports", PORTS)
    with_disk.does("cluster", "migrate", "/dev/sdb")
    make_member_record(with_disk)
    with_disk.does("cluster", "join", "/dev/sdb")
    with_disk.serve()
    with_disk.write("etc/target/saveconfig.json", json.dumps({"storage_objects": [{"wwn": "saved"}]}))
    with_disk.write(FORGET, "")
    shutil.rmtree(with_disk.path / "state")
    return with_disk


def status(machine):
    done = machine.lio_pr("cluster", "status", "--json")
    report = json.loads(done.stdout)
    assert done.returncode == bool(report["problems"])
    return report


def test_status_and_metrics_show_the_device(joined):
    report = status(joined)
    device, used = report["device"], MIB + sum(row["bytes"] for row in inspect(joined, "image")["units"])
    assert report["problems"] == report["warnings"] == [] and device["directory_used"]
    assert [device[field] for field in ("path", "uuid", "cause", "size", "capacity", "used")] == [
        "/dev/sdb", joined.uuid(), "none", 32 * MIB, 24 * MIB, used]
    assert f"UUID     {joined.uuid()}\nSize     32 MiB; 1.4 of 24 MiB" in joined.does("cluster", "status")
    metrics = joined.does("metrics")
    assert f'lio_pr_state_device_usable{{path="/dev/sdb",uuid="{joined.uuid()}"}} 1\n' in metrics
    assert f"lio_pr_state_device_used_bytes {used}\n" in metrics


def test_a_unit_that_only_another_server_has_is_compared_too(joined):
    joined.write(f"{UNIT}/servers", joined.text(f"{UNIT}/servers") + "beneath dm:mpath-360\n")
    [row] = status(joined)["problems"]
    assert row["code"] == "different-serials" and "the serial theirs on -, but s0 on two" in row["problem"]
    shutil.rmtree(joined.path / "sys/kernel/config/target")
    assert [row["code"] for row in status(joined)["problems"]] == ["single-server"]


def test_each_fault_of_the_device_is_a_problem_with_its_remedy(joined):
    def problem(cause):
        report = status(joined)
        [row] = report["problems"]
        assert report["device"]["cause"] == cause
        return f"{row['problem']}: {row['remedy']}"

    device = StateDevice(joined.disk)
    own = device.uuid
    device.write_superblocks(own, flags=1)
    assert "migrate again" in problem("device-migrating")
    device.write_superblocks(own, version=2)
    assert "upgrade" in problem("device-newer")
    device.write_superblocks(os.urandom(16))
    device._write_mirror(DIRECTORIES, 0, 1, b"")
    assert all(words in problem("device-replaced") for words in ("another UUID", "Replacing the state"))
    assert "another UUID" in joined.refuses("unused")
    device.damage(*SUPERBLOCKS)
    assert "something else" in problem("device-foreign")
    device.write(0, bytes(4096))
    assert "is blank" in problem("device-blank")
    joined.disk = None
    assert "not a writable disk" in problem("device-unsuitable")
    (joined.path / "dev/sdb").unlink()
    assert "attach" in problem("device-absent")
    assert 'lio_pr_state_device_usable{path="/dev/sdb",uuid=""} 0\n' in joined.does("metrics")
    assert "critical: server: /dev/sdb: the state device is not there" in joined.lio_pr("check").stdout


@pytest.mark.parametrize("blocks, list, words", [(2500, "warnings", "% full"), (2900, "problems", "is full")])
def test_a_device_that_fills_is_reported(joined, blocks, list, words):
    filler = b"big\0state\0" + struct.pack(">QIHHIIII", 99, 2300, 1, 1, 2302, blocks, 2302 + blocks, blocks)
    edit(joined, DIRECTORIES, 0, lambda body: body + filler)
    report = status(joined)
    assert [words in row["problem"] for row in report["problems"] + report["warnings"]] == [True]
    assert report[list]


@pytest.mark.parametrize("file, text, words", [
    (OPTIONS, "options lio_pr cluster=1\n", "after a restart it will have no state_device"),
    (f"{PARAMETERS}/state_device", "\n", "the module has no state_device"),
    (f"{PARAMETERS}/cluster", "N\n", "not cluster=1")])
def test_parameters_that_are_not_the_configured_ones_are_a_problem(joined, file, text, words):
    joined.write(file, text)
    assert [words in row["problem"] for row in status(joined)["problems"]] == [True]


def test_a_module_that_modprobe_cannot_load_has_no_configuration_to_differ_from(joined):
    joined.write(OPTIONS, "")
    joined.write("no-lio_pr", "")
    report = status(joined)
    assert not report["problems"] and "by hand" in report["warnings"][0]["problem"]


def test_a_server_on_a_migrated_directory_is_told_to_join(machine):
    save(machine, "s1")
    migrate(machine)
    machine.serve()
    machine.write(f"{PARAMETERS}/cluster", "N\n")
    assert ["cluster join" in row["remedy"] for row in status(machine)["problems"]] == [True]
    assert "has been migrated" in machine.refuses("forget", "s1", "--yes")


def test_only_the_module_forgets_and_only_what_nobody_has(joined):
    before = joined.snapshot()
    assert {row["serial"]: (row["keys"], row["kept_because"])
            for row in json.loads(joined.does("unused", "--json"))} == {
        "gone": (2, None), "saved": (2, "/etc/target/saveconfig.json has its backstore"),
        "theirs": (2, "server 2 has it, or died with it")}
    for words in ["s0", "--force"], ["saved", "--force"], ["theirs"], ["other"]:
        joined.refuses("forget", *words, "--yes")
    assert joined.text(FORGET) == ""
    assert "removed gone" in joined.does("forget", "--all", "--yes") and joined.text(FORGET) == "gone\n"
    joined.does("forget", "THEIRS", "--force", "--yes")
    assert joined.text(FORGET) == "theirs\n" and joined.snapshot() == before


def test_check_does_not_wait_for_a_state_file_on_a_hung_disk(machine):
    def codes():
        return [row["code"] for row in json.loads(machine.lio_pr("check", "--json").stdout)["findings"]
                if row["unit"]]

    machine.serve()
    machine.write(f"{PARAMETERS}/cluster", "N\n")
    for name, text in {"state": STOCK_FILE, "aptpl": "1\n", "fences": "", "sessions": ""}.items():
        machine.write(f"{UNIT}/{name}", text)
    assert codes() == ["state-file"]
    save(machine, "s0", STOCK_FILE.encode())
    assert codes() == []
    (machine.path / "state/s0/state").unlink()
    os.mkfifo(machine.path / "state/s0/state")
    assert codes() == ["no-answer"]
