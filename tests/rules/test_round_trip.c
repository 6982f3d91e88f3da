// SPDX-License-Identifier: GPL-2.0-only
/* Every table that can be reached can be saved and read back, whatever names it has. */
#include "check.h"

#define SEEDS 60
#define STEPS 60

static u64 seed;

static unsigned int pick(unsigned int count)
{
	seed = seed * 6364136223846793005ULL + 1442695040888963407ULL;
	return (seed >> 33) % count;
}

/* A random name such as a fabric might give a port. Valid until the next call. */
static const char *odd_text(void)
{
	static const char *const texts[] = {
		"",	    "",	     " ",	  ",",	       ",i,0x800000000001",
		"%",	    "%00",   "/",	  "iscsi/",    "naa.5001405abcdef012",
		"naa.",	    "IQN.A", "a\nb=\"\\", "group/red", "21:00:00:24:FF:00:00:01",
		"\xc9\xff",
	};
	static const unsigned int lengths[] = { 1, 2, 19, 222, 223, 224, 300 };
	static char text[301];
	unsigned int length = lengths[pick(COUNT(lengths))];

	if (pick(3))
		return texts[pick(COUNT(texts))];
	for (unsigned int i = 0; i < length; i++)
		text[i] = 1 + pick(255);
	text[length] = '\0';
	return text;
}

static int any_protocol(void)
{
	return pick(2) ? PR_PROTOCOL_ISCSI : (int)pick(16);
}

static const char *any_isid(void)
{
	static const char *const isids[] = { "800000000001", "00023D0000AB", "000000000000", "" };

	return isids[pick(COUNT(isids))];
}

static void log_in_with_odd_names(void)
{
	static char ports[UNIT_PORTS][PR_NAME_SIZE];
	char name[PR_NAME_SIZE];

	for (unsigned int i = 0; i < unit.nr_ports; i++) {
		strscpy(name, odd_text(), sizeof(name));
		pr_name_port(ports[i], name, odd_text(), pick(2) ? i : UINT16_MAX - i);
		unit.ports[i].name = ports[i];
	}
	for (int session = 0; session < NR_SESSIONS; session++) {
		pr_name_initiator(name, any_protocol(), odd_text(), any_isid());
		unit_reuse_session(&unit, session, name, pick(unit.nr_ports));
	}
}

static u64 key_of(int session)
{
	const struct pr_entry *entry = pr_registrant(&unit.table, published(),
						     &unit.sessions[session]);

	return entry ? entry->key : 0;
}

static void send_any_command(void)
{
	static const u8 actions[] = { REGISTER_IGNORE,	REGISTER_IGNORE, REGISTER_IGNORE,
				      RESERVE,		PREEMPT_ABORT,	 MOVE,
				      SET_CAPABILITIES, ASSOCIATE,	 UNASSOCIATE };
	int session = pick(NR_SESSIONS);
	struct out out = { actions[pick(COUNT(actions))], key_of(session), pick(3),
			   wire_types[pick(COUNT(wire_types))] };
	char id[400];

	snprintf(id, sizeof(id), "%s,i,0x800000000001", odd_text());
	out.application = pick(2) ? "" : "red";
	out.rtpi = 1;
	if (out.action == REGISTER_IGNORE)
		out.flags = APTPL | (pick(2) ? ALL_TG_PT : 0) | (pick(3) ? 0 : SPEC_I_PT);
	if (out.action == SET_CAPABILITIES)
		out.flags = pick(4);
	if (out.action == MOVE || out.flags & SPEC_I_PT)
		out.ids[0] = id;
	unit.attentions[session] = 0;
	unit_send(&unit, session, wire_out(&out));
}

static void change_settings(void)
{
	struct pr_settings settings = published()->settings;

	settings.application_names = pick(2);
	settings.identity = settings.application_names ? 0 : pick(PR_NR_IDENTITY_MODES);
	unit_configure(&unit, &settings);
}

/* The administrator types the name as it is shown. */
static void group_a_host(void)
{
	const char *initiator = unit.sessions[pick(NR_SESSIONS)].initiator;
	char shown[PR_NAME_SIZE], host[PR_NAME_SIZE];

	strscpy(shown, initiator, pr_host_length(initiator) + 1);
	assert_int_equal(pr_parse_initiator(host, shown), 0);
	assert_string_equal(host, shown);
	unit_group(&unit, host, "group/red");
}

static void adopt_from_lio(void)
{
	struct pr_legacy_entry entry = { "iSCSI", .protocol = any_protocol(), .key = 1 + pick(2) };
	const struct pr_topology nobody = {};
	struct pr_change change;

	if (published()->settings.use_application_name)
		return;
	strscpy(entry.initiator, odd_text(), sizeof(entry.initiator));
	strscpy(entry.isid, any_isid(), sizeof(entry.isid));
	snprintf(entry.target, sizeof(entry.target), "t%.222s", odd_text());
	unit_begin(&unit, &change);
	assert_int_equal(pr_legacy_add(&change, &entry, &nobody), 0);
	assert_int_equal(unit_commit(&unit, &change), 0);
}

static void expect_transport_ids_back(void)
{
	const struct pr_entry *entry;
	u8 id[PR_TRANSPORT_ID_MAX];
	char name[PR_NAME_SIZE];

	pr_for_each_entry(entry, &unit.table, PR_REGISTRATION) {
		size_t size = pr_transport_id_encode(id, pr_entry_value(entry));

		if (pr_protocol_of(pr_entry_value(entry)) == PR_PROTOCOL_OTHER)
			continue;
		assert_int_equal(pr_transport_id_decode(name, id, size), size);
		assert_string_equal(name, pr_entry_value(entry));
	}
}

static void expect_table_back(void)
{
	char *state = table_describe(&unit.table);
	struct pr_blob export;

	if (unit.file.data)
		expect_decoded(unit.file.data, unit.file.size, state);
	assert_int_equal(pr_format_table(&unit.table, &export), 0);
	expect_decoded(export.data, export.size, state);
	free(export.data);
	free(state);
}

TEST(every_table_that_can_be_reached_is_read_back)
{
	static void (*const rare[])(void) = { change_settings, group_a_host, adopt_from_lio };
	unsigned int registrations = 0;

	for (unsigned int first = 1; first <= SEEDS; first++) {
		seed = first;
		start_over();
		unit.force_aptpl = true;
		log_in_with_odd_names();
		for (int step = 0; step < STEPS; step++) {
			(pick(5) ? send_any_command : rare[pick(COUNT(rare))])();
			if (step % 6 == 5)
				expect_table_back();
		}
		expect_transport_ids_back();
		registrations += published()->count[PR_REGISTRATION];
	}
	assert_true(registrations > 3 * SEEDS);
}

TEST(every_spc2_holder_is_read_back_by_another_server)
{
	for (unsigned int first = 1; first <= SEEDS; first++) {
		struct pr_log log = { 1, 1 };
		struct pr_change change;
		struct pr_blob copy;
		u8 *file;

		seed = first;
		log_in_with_odd_names();
		unit_begin(&unit, &change);
		assert_int_equal(pr_change_spc2(&change, &unit.sessions[A]), 0);
		change.next->spc2->server = 7;
		assert_int_equal(pr_log_create(&log, &change, true, &copy), 0);
		pr_change_discard(&change);
		file = memcpy(malloc(2 * copy.size), copy.data, copy.size);
		memcpy(file + copy.size, copy.data, copy.size);

		unit_begin(&unit, &change);
		assert_int_equal(pr_format_decode_shared(&change, file, 2 * copy.size, &diagnosis),
				 0);
		assert_string_equal(change.next->spc2->nexus.initiator, unit.sessions[A].initiator);
		assert_string_equal(change.next->spc2->nexus.port, unit.sessions[A].port);
		pr_change_discard(&change);
		free(copy.data);
		free(file);
	}
}

TEST(lios_file_may_have_an_empty_name_but_not_lack_the_field)
{
	static const char *const fields[] = { "initiator_node=\n", "" };

	for (size_t i = 0; i < COUNT(fields); i++) {
		struct pr_change change;
		char text[256];
		int size =
			sprintf(text,
				"PR_REG_START: 0\n%sinitiator_sid=800000000001\nsa_res_key=10\n"
				"target_fabric=iSCSI\ntarget_node=iqn.t\ntpgt=1\nPR_REG_END: 0\n",
				fields[i]);
		int ret;

		unit_begin(&unit, &change);
		ret = pr_legacy_decode(&change, (u8 *)text, size, &diagnosis);
		assert_int_equal(unit_conclude(&unit, &change, ret, diagnosis.why),
				 i ? -EBADMSG : 0);
		expect_table("a " NEXUS(",i,0x800000000001") "\n");
	}
}
