# SPDX-License-Identifier: GPL-2.0-only
"""lio-pr, the command."""
import json
import re
import shlex

import pytest

from harness import clients, scsi
from harness.clients import open_iscsi
from harness.lab import SERIAL, TARGET, iqn, sample
from harness.machine import TOP, wait_for
from harness.scsi import APTPL, CONFLICT, GOOD, PREEMPTED, WE, WE_RO, write

PORT = f"iscsi/{TARGET}/1"


def lio_pr(lab, arguments, stdin=b""):
    return lab.machine.sh(f"lio-pr {arguments}", stdin)


def as_json(lab, arguments):
    return json.loads(lio_pr(lab, f"{arguments} --json"))


def timeless(export):
    return re.sub(r'"time": ".*"', "", export)


def complaint(lab, arguments, status, stdin=b"", prefix=""):
    done = lab.machine.run(f"{prefix} lio-pr {arguments}", stdin)
    assert done.returncode == status, done
    return done.stderr


def cluster(lab):
    unit = lab.serve()
    a, b = lab.logins("ab")
    a.hold(0xA, WE_RO, APTPL)
    assert b.register(0xB, APTPL) == GOOD
    return unit, a, b


def test_help_version_and_bad_usage(lab):
    assert "Examples:" in lio_pr(lab, "--help")
    assert lio_pr(lab, "--version") == f"lio-pr {(TOP / 'VERSION').read_text()}"
    for arguments, words in [
            ("", "name a command"), ("lst", "no command lst"), ("list --nope", "no option --nope"),
            ("clear d -force", "no option -f;"), ("list --json -yes", "no option -e;"),
            ("evict d --initiator group/db", "goes by --key"),
            ("show", "usage: lio-pr show UNIT"), ("list --yes", "does not take --yes"),
            ("evict d --yes", "one --key or one --initiator"), ("evict d --key zz", "zz is no key"),
            ("set d colour=red", "known setting"), ("device /dev/null reserve", "needs --key"),
            ("device /dev/null associate", "needs an application name")]:
        assert words in complaint(lab, arguments, 2)


def test_errors_say_what_to_do_next(lab):
    lab.unload()
    lab.backstore()
    assert "run modprobe lio_pr" in complaint(lab, "show disk0", 1)
    assert "the module is not loaded" in lab.machine.run("lio-pr list").stdout
    lab.load()
    assert "lio-pr list shows" in complaint(lab, "show disk9", 1)
    for arguments in "clear disk0 --yes", "watch":
        assert "as root" in complaint(lab, arguments, 1, prefix="setpriv --reuid=65534")
    assert "write nexus, port, host" in complaint(lab, "set disk0 identity=node", 1)
    assert "cannot send SCSI commands" in complaint(lab, "device /dev/null status", 1)
    lab.backstore(0, kind="ramdisk", serial="other")
    assert "fileio/disk0 or ramdisk/disk0" in complaint(lab, "show disk0", 1)


def test_list_says_whose_each_backstore_is_and_how_it_stands(lab):
    cluster(lab)
    lab.backstore(1, emulate_pr=0)
    lab.backstore(2, serial=SERIAL)
    assert lio_pr(lab, "list") == (
        "UNIT          OURS  HEALTH       RESERVATION                       KEYS  REASON\n"
        "fileio/disk0  yes   ok           write-exclusive-registrants-only  2     -\n"
        "fileio/disk1  no    -            -                                 -     emulate_pr is 0\n"
        "fileio/disk2  yes   unavailable  -                                 -     "
        "another backstore has the same serial\n")
    assert as_json(lab, "list")[0] == {
        "unit": "fileio/disk0", "path": "fileio_0/disk0", "serial": SERIAL, "ours": True,
        "health": "ok", "reason": None, "reservation": "write-exclusive-registrants-only", "keys": 2,
        "fences": []}


def test_show_gives_each_registration_under_any_name_of_the_unit(lab):
    unit, a, b = cluster(lab)
    lab.logout(b)
    wait_for(lambda: b.canonical not in unit["sessions"], "the logout")
    shown = as_json(lab, "show disk0")
    assert shown["reservation"] == {"type": 5, "name": "write-exclusive-registrants-only",
                                    "key": "0xa", "holder": a.canonical}
    assert shown["registrations"] == [
        {"key": hex(port.key), "initiator": port.canonical, "target_port": PORT,
         "identity": port.canonical, "holder": port is a, "logged_in": port is a} for port in (a, b)]
    text = lio_pr(lab, "show fileio/disk0")
    assert f"0xb  no      {b.canonical}  {PORT}  no\n" in text
    identifiers = a.fetch(scsi.Command(bytes([0x12, 1, 0x83, 0, 255, 0]), expect=255))
    wwid = identifiers[8:24].hex()
    for name in ("/backstores/fileio/disk0", "fileio_0/disk0", SERIAL.upper(), "/tmp/../tmp/disk0",
                 f"3{wwid}", f"naa.{wwid.upper()}", f"/dev/disk/by-id/wwn-0x{wwid}"):
        assert lio_pr(lab, f"show {name}") == text
    assert [a.out(scsi.CLEAR), a.do(scsi.RESERVE_6)] == [GOOD, GOOD]
    assert as_json(lab, "show disk0")["spc2_holder"] == {"initiator": a.canonical,
                                                         "target_port": PORT}


def test_names_cannot_steer_the_terminal(lab):
    name = "fileio_0/\x1b[2J\x9bdisk\xe9"
    lab.machine.call("make_backstore", name, "fd_dev_name=/tmp/d,fd_dev_size=1048576",
                     b"\x1b]0;\xffs", {})
    lab.machine.call("map_lun", lab.machine.call("make_iscsi_tpg", TARGET, 1, 1, []), 0, name)
    assert lab.raw('iqn.x:\x1b[31m"\r').register(0xA) == GOOD
    for arguments in "list", "list --json", f"show {shlex.quote(name)}":
        assert lio_pr(lab, arguments).replace("\n", "").isprintable()
    shown = as_json(lab, f"show {shlex.quote(name)}")
    assert [shown["unit"], shown["serial"], shown["registrations"][0]["initiator"]] == [
        "fileio/\\x1b[2J\\xc2\\x9bdisk\xe9", "\\x1b]0;\\xffs",
        "iscsi/iqn.x:%1b%5b31m%22%0d,i,0x800000000001"]
    for printed in shown["unit"], shown["path"], shown["serial"]:
        assert as_json(lab, f"show {shlex.quote(printed)}")["path"] == shown["path"]
    lab.log()
    lio_pr(lab, f"evict --all -y --initiator {shown['registrations'][0]['initiator']}")
    logged = lab.log()[0].partition(": ")[0]
    assert logged == "fileio/%1b%5b2J%c2%9bdisk%c3%a9"
    assert as_json(lab, f"show {logged}")["path"] == shown["path"]


def test_a_block_backstore_is_named_by_any_path_to_its_disk(lab):
    lab.backstore(kind="block")
    lab.backstore(1, kind="block")
    lab.machine.sh("ln -s $(losetup -nO NAME -j /tmp/disk1) /tmp/link")
    assert as_json(lab, "show /tmp/link")["unit"] == "block/disk1"


def test_clear_and_evict_ask_first(lab):
    unit, a, b = cluster(lab)
    assert "give --yes" in complaint(lab, "clear disk0", 2)
    for answer, count in ("n", "2"), ("Y", "1"):
        screen = lab.machine.sh("script -qc 'lio-pr evict disk0 --key 0XB' /dev/null",
                                f"{answer}\n".encode())
        assert f"  0xb  {b.canonical}\r\n" in screen and a.canonical not in screen
        assert "Evict key 0xb from fileio/disk0" in screen and unit["registrations"] == count
    assert [b.do(write()), b.do(write()), b.register(0xB)] == [PREEMPTED, CONFLICT, GOOD]
    assert "sas/2100000000000001: evict_initiator: no registration matches" in complaint(
        lab, "evict disk0 -y --initiator naa.2100000000000001", 1)
    assert "open to every host" in complaint(lab, f"evict disk0 -y --initiator {iqn('A')}", 0)
    assert [a.attentions(), b.attentions(), b.keys()] == [[PREEMPTED], [scsi.RELEASED], [0xB]]
    lio_pr(lab, "clear disk0 --yes")
    assert b.attentions() == [scsi.CLEARED]


def test_set_changes_settings_and_groups_and_prints_them(lab):
    lab.backstore()
    lio_pr(lab, f"set disk0 Identity=APPLICATION report-spc2=off group.web={iqn('a')},{iqn('b')} "
                f"ungroup={iqn('a')}")
    assert lio_pr(lab, "set disk0").split() == [
        "identity=application", "max_registrations=131072", "report_spc2=0", "selective_preempt=1",
        "application_names=0", f"group.web=iscsi/{iqn('b')}"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_an_export_can_be_edited_and_imported(lab, encoding):
    _, a, b = cluster(lab)
    document = json.loads(lio_pr(lab, "export disk0"))
    document["registrations"][1] = {"key": "C", "target_port": PORT.upper(),
                                    "initiator": f"{iqn('C')},i,0x800000000001"}
    text = json.dumps(document, indent=1).replace("\n", "\r\n")
    lio_pr(lab, "import disk0 -", text.encode(encoding))
    assert [b.attentions(), b.do(write()), lab.login("c").do(write())] == [[PREEMPTED], CONFLICT,
                                                                           GOOD]
    assert [a.keys(), a.reservation()] == [[0xA, 0xC], (0xA, WE_RO)]


def test_a_comment_in_an_import_hides_only_itself(lab):
    unit, _, _ = cluster(lab)
    good = lio_pr(lab, "export disk0")
    text = good.replace('"reservation"', '/** "format": { **/ "reservation"').replace(
        '"registrations"', '/* it\'s */ // "aptpl":\n"registrations"')
    unit["clear"] = 1
    assert timeless(lio_pr(lab, "import disk0 - && lio-pr export disk0", text.encode())) == timeless(good)


def test_save_load_and_import_say_when_they_protect_less_than_they_seem_to(lab):
    lab.serve()
    a = lab.login("a")
    assert "APTPL is off" in complaint(lab, "save disk0", 0)
    a.hold(0xA, WE_RO)
    good = lio_pr(lab, "export disk0")
    assert "open to every host" in complaint(lab, "load disk0", 0)
    assert complaint(lab, "import disk0 -", 0, good.encode()) == ""
    assert "1 of 1 registration(s) match no session" in complaint(
        lab, "import disk0 -", 0, good.replace(a.canonical, iqn("a")).encode())
    lio_pr(lab, "import disk0 -", good.replace('"aptpl": false', '"aptpl": true').encode())
    assert complaint(lab, "save disk0 && lio-pr load disk0", 0) == ""
    assert "a restart drops the registrations" in complaint(lab, "import disk0 -", 0, good.encode())


def test_an_import_names_the_fenced_host_and_the_identity_that_it_brings_back(lab):
    unit, a, b = cluster(lab)
    old = lio_pr(lab, "export disk0").encode()
    assert a.out(scsi.PREEMPT_ABORT, 0xB, WE_RO) == GOOD
    assert f"1 registration(s) were added, such as key 0xb of {b.canonical}" in complaint(
        lab, "import disk0 -", 0, old)
    unit["identity"] = "host"
    assert "identity setting has changed to nexus" in complaint(lab, "import disk0 -", 0, old)


def test_an_eviction_without_a_reservation_says_that_it_keeps_nobody_out(lab):
    lab.serve()
    assert lab.login("b").register(0xB) == GOOD
    assert "can still write" in complaint(lab, "evict disk0 --key b --yes", 0)


def test_an_export_that_fails_keeps_the_earlier_one(lab):
    cluster(lab)
    lab.machine.sh("mkdir /tmp/small && mount -t tmpfs -o size=4k none /tmp/small")
    lab.later("umount /tmp/small && rmdir /tmp/small")
    earlier = lio_pr(lab, "export disk0 /tmp/small/kept && cat /tmp/small/kept")
    lab.fill(lab.login("c"), 64)
    assert "No space left" in complaint(lab, "export disk0 /tmp/small/kept", 1)
    assert lab.machine.sh("ls -A /tmp/small && cat /tmp/small/kept") == f"kept\n{earlier}"


def test_an_export_follows_a_link_keeps_a_mode_and_fills_a_pipe(lab):
    cluster(lab)
    lab.later("rm /tmp/kept /tmp/link")
    lab.machine.sh("cd /tmp && touch kept && chmod 640 kept && chown 7:8 kept && ln -s kept link")
    expected = timeless(lio_pr(lab, "export disk0"))
    assert timeless(lio_pr(lab, "export disk0 /tmp/link && cat /tmp/kept")) == expected
    assert lab.machine.sh("stat -c '%a %u:%g' /tmp/kept") == "640 7:8\n"
    assert timeless(lio_pr(lab, "export disk0 /proc/self/fd/1 | cat")) == expected


def test_the_sample_of_export_format_1_comes_back_as_it_went_in(lab):
    lab.backstore()
    lio_pr(lab, "import disk0 -", sample("export-1.json"))
    assert {**json.loads(lio_pr(lab, "export disk0")), "time": ""} == {
        **json.loads(sample("export-1.json")), "format": 2, "unit": "fileio/disk0", "serial": SERIAL,
        "time": ""}


def test_a_bad_import_names_the_place_and_the_cause_and_changes_nothing(lab):
    unit, _, _ = cluster(lab)
    before, good = unit.export_state(), lio_pr(lab, "export disk0")
    for old, new, words in [
            ('"0xb"', '"0"', "registrations[1].key: write 1 to 16 hex digits"),
            ('"0xb"', "11", "registrations[1].key: it must be of type string"),
            ("test:b", "test:a", "registrations[1].initiator: an earlier registration"),
            ('"holder": false', '"holder": true', "registrations[1].holder"),
            ('"holder": true', '"holder": false', "reservation: no registration has"),
            ('"type": 5', '"type": 4', "reservation.type"),
            ('"reservation"', '"reservaton"', "reservaton: there is no such field"),
            ('"format": 2', '"format": 3', "only the formats 1 to 2"),
            ('"aptpl": true,', '"aptpl": true, "\\u0061ptpl": false,',
             "line 6, column 18: this field is given twice"),
            ("true\n    },\n    {", "true,", "this field is given twice"),
            ('"aptpl": true,', '"aptpl": true', "line 7, column 3"), (good, "", "line 1")]:
        assert words in complaint(lab, "import disk0 -", 1, good.replace(old, new).encode())
    assert unit.export_state() == before


def test_show_export_and_import_are_whole_at_65536(lab):
    unit = lab.serve()
    lab.fill(lab.login("a"), 65536, batch=4096)
    copy = lab.backstore(1)
    lab.machine.sh("lio-pr export disk0 /tmp/all.json && lio-pr import disk1 /tmp/all.json",
                   patience=600)
    assert copy.export_state() == unit.export_state()
    assert lab.machine.sh("lio-pr show disk1 | grep -c iqn.1993", patience=600) == "65536\n"


def test_inspect_reads_and_diagnoses_without_the_module(lab):
    unit, a, _ = cluster(lab)
    lio_pr(lab, "save disk0 && lio-pr load disk0")
    lab.clear()
    lab.unload()
    found = as_json(lab, f"inspect {unit.directory}")
    assert [found["condition"], found["reservation"]["holder"]] == ["sound", a.canonical]
    data = bytearray(lab.machine.call("read", unit.state_file))
    for offset, words in (-8192, "torn, 1 record(s)"), (90, "repairable, 1 record(s)\nFormat        2\n"):
        data[offset] ^= 1
        assert words in lio_pr(lab, "inspect -", bytes(data))
    data[len(data) // 2 + 90] ^= 1
    assert "damaged at byte 56, after 0 sound record(s): a record is damaged in both copies" in \
        complaint(lab, "inspect -", 1, bytes(data))

    old = sample("state-v1")
    assert "torn, 8 record(s)\nFormat        1\n" in lio_pr(lab, "inspect -", old + b"torn")
    assert "damaged at byte 28, after 0 sound record(s): a record's checksum is wrong" in \
        complaint(lab, "inspect -", 1, old.replace(b"group/db", b"group/dc"))


def test_inspect_checks_an_export(lab):
    good = sample("export-1.json").decode()
    for encoding in "utf-8", "utf-16":
        found = json.loads(lio_pr(lab, "inspect - --json", good.encode(encoding)))
        assert [found["condition"], found["reservation"]["key"]] == ["export", "0xa"]
    assert "registrations[0].key: write 1 to 16" in complaint(
        lab, "inspect -", 1, good.replace('"0xa"', '"z"').encode())


def test_watch_tells_of_a_reset_outlives_a_hangup_and_fails_on_a_full_disk(lab):
    lab.serve()
    a = lab.raw("a")
    pid = lab.machine.sh("nohup lio-pr watch >/tmp/text 2>&1 & echo $!").strip()
    full = lab.machine.start("run", "lio-pr watch >/dev/full 2>/tmp/full")
    wait_for(lambda: lab.machine.run("grep -l watching /tmp/text /tmp/full").stdout.count("\n") == 2,
             "the watches to begin")
    lab.machine.sh(f"kill -HUP {pid}")
    assert [a.reset_lun().result(60), a.do(scsi.RESERVE_6), a.reset_lun().result(60)] == [0, GOOD, 0]
    wait_for(lambda: "lun-reset" in lab.machine.read("/tmp/text"), "the reset")
    assert re.findall(r"(\S+) sent (\S+)", lab.machine.read("/tmp/text")) == [
        (a.canonical, "spc2-reserve"), ("unknown", "lun-reset")]
    assert full.result(60)[0] == 1 and "cannot write the output" in lab.machine.read("/tmp/full")
    lab.machine.sh(f"kill {pid}; rm /tmp/text /tmp/full")
    wait_for(lambda: not lab.machine.call("entries", "/sys/kernel/tracing/instances"), "clean-up")


def test_watch_tells_who_sent_what_and_who_was_fenced_by_whom(lab):
    _, a, b = cluster(lab)
    pids = [lab.machine.sh(f"lio-pr watch {options} >/tmp/{name} 2>&1 & echo $!").strip()
            for name, options in (("text", "disk0"), ("json", "--json"))]

    def lines(name):
        return lab.machine.read(f"/tmp/{name}").splitlines()

    wait_for(lambda: lines("text") and lines("json"), "the watch to begin")
    assert [a.out(scsi.PREEMPT_ABORT, 0xB, WE), b.do(write()), b.do(write())] == [GOOD, PREEMPTED,
                                                                                  CONFLICT]
    wait_for(lambda: len(lines("text")) == len(lines("json")) == 4, "the events")
    lab.machine.sh(f"kill {' '.join(pids)}")
    assert [line.split(": ", 1)[1] for line in lines("text")[1:]] == [
        f"{b.canonical} (key 0xb) was fenced by {a.canonical}",
        f"{a.canonical} sent preempt-abort (key 0xa, action key 0xb, type 1): good",
        f"{b.canonical} was refused opcode 0x2a: reservation conflict"]
    assert {**json.loads(lines("json")[1]), "time": ""} == {
        "time": "", "event": "preempted", "unit": "fileio_0/disk0", "initiator": b.canonical,
        "port": PORT, "key": "0xb", "by": a.canonical, "abort": True}
    wait_for(lambda: not lab.machine.call("entries", "/sys/kernel/tracing/instances"), "clean-up")


def test_device_says_when_it_has_turned_aptpl_off(lab):
    unit = lab.serve()
    register = f"device {open_iscsi(lab, 'a').device} register-ignore --action-key a"
    for option, aptpl, warns in ("", "0", False), ("--aptpl", "1", False), ("", "0", True):
        said = complaint(lab, f"{register} {option}", 0)
        assert [unit["aptpl"], "APTPL is now off" in said] == [aptpl, warns]


def test_device_reads_a_write_protected_lun(lab):
    lab.serve()
    lab.machine.write(f"{lab.tpgs[0]}/attrib/demo_mode_write_protect", 1)
    device = open_iscsi(lab, "a").device
    assert lab.machine.sh(f"blockdev --getro {device}") == "1\n"
    assert as_json(lab, f"device {device} status")["descriptors"] == []


def test_device_preempts_selectively_and_decodes_the_status(lab):
    unit = lab.serve()
    device = f"device {open_iscsi(lab, 'a').device}"
    b, twin = lab.login("b"), lab.login("b", 2)
    assert b.do(scsi.RESERVE_6) == GOOD
    status = as_json(lab, f"{device} status")
    assert status["descriptors"] == [{"key": "0x0", "initiator": b.canonical, "rtpi": 1,
                                      "all_ports": False, "holds": "spc2"}]
    assert [name for name, on in status["capabilities"].items() if not on] == [
        "aptpl_active", "application_name_capable", "ignore_target_port_capable",
        "using_application_name", "ignoring_target_port"]
    assert [b.do(scsi.RELEASE_6), b.register(0xB), twin.register(0xB)] == [GOOD] * 3
    lio_pr(lab, f"{device} register --action-key a")
    preempt = f"{device} preempt-abort --key a --action-key b --initiator {twin.canonical}"
    lio_pr(lab, preempt)
    assert [b.attentions(), twin.attentions()] == [[], [PREEMPTED]]
    assert "Reservation Conflict" in complaint(lab, preempt, 1)
    lio_pr(lab, f"{device} reserve --key a --type exclusive-access")
    lio_pr(lab, f"{device} register-move --key a --action-key c --rtpi 1 --initiator {b.canonical}")
    assert b.reservation() == (0xC, scsi.EA)
    unit["selective_preempt"] = 0
    assert "selective_preempt=1" in complaint(lab, preempt, 1)


def test_device_acts_under_an_application_name(lab):
    unit = lab.serve(ports=2)
    a, b = open_iscsi(lab, "a"), open_iscsi(lab, "b", port=1)
    assert "application_names=1" in complaint(lab, f"device {a.device} associate db", 1)
    unit["application_names"] = 1
    lio_pr(lab, f"device {a.device} set-capabilities --use-application-name --ignore-target-port")
    assert "not associated" in complaint(lab, f"device {a.device} register --action-key a", 1)
    for disk, arguments in ((a, "associate db"), (a, "register --action-key a"),
                            (b, "associate 6462" + "0" * 28), (b, "reserve --key a --type 1")):
        lio_pr(lab, f"device {disk.device} {arguments}")
    assert [a.write(), b.write()] == [clients.OK] * 2
    lio_pr(lab, f"device {b.device} unassociate db")
    assert b.write() == clients.CONFLICT
