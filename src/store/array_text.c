// SPDX-License-Identifier: GPL-2.0-only
/*
 * Writes and parses the record "array". Its servers have the lines of a member record, so the same
 * parser also reads a member list:
 *
 *	array <version> cluster|lio active|guarded|inactive <preferred node>
 *	disk <blocks> <block size> <protection> <identifiers>
 *	server 1 0 <node> <host name>
 *	port <name> <number> claimed
 *	disk ...
 *	group <number> serving|drained
 *	end
 *
 * A later release may add lines and words, which are passed over.
 */
#include "store/array_text.h"

#define VERSION 1
#define WORDS 5
/* More than any line takes, beside a port's name. */
#define LINE_SIZE (PR_SERVER_NAME_SIZE + 64)

/**
 * pr_disk_line() - describe a disk, for the record "array" or for a member record
 * @line: room for PR_DISK_LINE_SIZE bytes
 * @disk: its format
 *
 * Return: @line.
 */
char *pr_disk_line(char *line, const struct pr_disk_format *disk)
{
	snprintf(line, PR_DISK_LINE_SIZE, "disk %llu %u %u %s\n", disk->blocks, disk->block_size,
		 disk->protection, disk->identifiers);
	return line;
}

static size_t room_for(struct pr_array *array)
{
	struct pr_array_server *server;
	struct pr_array_port *port;
	size_t room = 3 * LINE_SIZE;

	pr_for_each_server(server, array) {
		room += 3 * LINE_SIZE;
		pr_for_each_port(port, server)
			room += strlen(port->name) + sizeof("port  65535 claimed\n");
	}
	return room;
}

/**
 * pr_array_encode() - write an array as text
 * @array: the array
 * @text: gets the text, for kvfree(). A NUL follows it.
 *
 * Return: 0 or -ENOMEM.
 */
int pr_array_encode(struct pr_array *array, struct pr_blob *text)
{
	size_t room = room_for(array);
	char *start = kvmalloc(room, GFP_KERNEL), *at = start, *end = start + room;
	struct pr_array_server *server;
	struct pr_array_port *port;

	if (!start)
		return -ENOMEM;
	at += snprintf(at, end - at, "array %d %s %s %u\n", VERSION,
		       array->wanted ? "cluster" : "lio",
		       array->active  ? "active" :
		       array->guarded ? "guarded" :
					"inactive",
		       array->preferred);
	if (array->disk.block_size)
		at += strlen(pr_disk_line(at, &array->disk));
	pr_for_each_server(server, array) {
		at += snprintf(at, end - at, "server 1 0 %u %s\n", server->node, server->name);
		pr_for_each_port(port, server)
			at += snprintf(at, end - at, "port %s %u claimed\n", port->name,
				       port->number);
		at += strlen(pr_disk_line(at, &server->disk));
		at += snprintf(at, end - at, "group %u %s\n", server->group,
			       server->drained ? "drained" : "serving");
	}
	at += snprintf(at, end - at, "end\n");
	*text = (struct pr_blob){ (u8 *)start, at - start };
	return 0;
}

struct parser {
	struct pr_array *array;
	struct pr_array_server *server; /* whose lines are being read */
	bool began;
	bool ended;
};

static bool get_number(const char *word, u32 *number)
{
	u64 wide;

	if (kstrtou64(word, 10, &wide) || wide > U32_MAX)
		return false;
	*number = wide;
	return true;
}

static bool get_word(const char *word, char *to, size_t room)
{
	for (const char *c = word; *c; c++) {
		if (*c <= ' ' || *c > '~')
			return false;
	}
	return strscpy(to, word, room) > 0;
}

static int parse_array(struct parser *parser, char *const *words)
{
	struct pr_array *array = parser->array;
	u32 version;

	if (!get_number(words[1], &version) || !version)
		return -EBADMSG;
	if (version > VERSION)
		return -EPROTONOSUPPORT;
	parser->began = true;
	array->wanted = !strcmp(words[2], "cluster");
	array->active = !strcmp(words[3], "active");
	array->guarded = array->active || !strcmp(words[3], "guarded");
	return get_number(words[4], &array->preferred) ? 0 : -EBADMSG;
}

static int parse_server(struct parser *parser, char *const *words)
{
	u32 node;

	if (!get_number(words[3], &node) || !node || pr_array_server(parser->array, node))
		return -EBADMSG;
	parser->server = pr_array_add_server(parser->array, node);
	if (!parser->server)
		return -ENOMEM;
	return get_word(words[4], parser->server->name, PR_SERVER_NAME_SIZE) ? 0 : -EBADMSG;
}

static int parse_disk(struct pr_disk_format *disk, char *const *words)
{
	bool valid = !kstrtou64(words[1], 10, &disk->blocks) &&
		     get_number(words[2], &disk->block_size) && disk->block_size &&
		     get_number(words[3], &disk->protection) &&
		     get_word(words[4], disk->identifiers, sizeof(disk->identifiers));

	return valid ? 0 : -EBADMSG;
}

static int parse_port(struct pr_array_server *server, char *const *words)
{
	u16 number;

	if (strcmp(words[3], "claimed"))
		return 0;
	if (!pr_valid_port(words[1]) || kstrtou16(words[2], 10, &number))
		return -EBADMSG;
	/* A TPG may have several LUNs for one backstore. */
	return pr_server_port(server, words[1]) ? 0 : pr_array_add_port(server, words[1], number);
}

static int parse_line(struct parser *parser, char *line)
{
	struct pr_array_server *server = parser->server;
	static char missing[1];
	char *words[WORDS];

	for (int i = 0; i < WORDS; i++)
		words[i] = strsep(&line, " ") ?: missing;
	if (!strcmp(words[0], "array"))
		return parse_array(parser, words);
	if (!strcmp(words[0], "server"))
		return parse_server(parser, words);
	if (!strcmp(words[0], "disk"))
		return parse_disk(server ? &server->disk : &parser->array->disk, words);
	if (server && !strcmp(words[0], "port"))
		return parse_port(server, words);
	if (server && !strcmp(words[0], "group")) {
		server->drained = !strcmp(words[2], "drained");
		return kstrtou16(words[1], 10, &server->group) ? -EBADMSG : 0;
	}
	parser->ended |= !strcmp(words[0], "end");
	return 0;
}

/* Free parser->array even after a failure. */
static int parse(struct parser *parser, const struct pr_blob *text)
{
	char *copy = kvzalloc(text->size + 1, GFP_KERNEL), *rest = copy, *line;
	int ret;

	*parser = (struct parser){ pr_array_create() };
	ret = copy && parser->array ? 0 : -ENOMEM;
	if (!ret && text->size)
		memcpy(copy, text->data, text->size);
	while (!ret && (line = strsep(&rest, "\n")))
		ret = parse_line(parser, line);
	kvfree(copy);
	return ret;
}

static int hand_over(struct parser *parser, int ret, struct pr_array **array)
{
	if (ret)
		pr_array_free(parser->array);
	*array = ret ? NULL : parser->array;
	return ret;
}

static bool is_whole(const struct parser *parser)
{
	struct pr_array_server *server;

	pr_for_each_server(server, parser->array) {
		if (!server->group || !server->disk.block_size)
			return false;
	}
	return parser->began && parser->ended &&
	       (!parser->array->guarded || parser->array->disk.block_size);
}

/**
 * pr_array_decode() - parse the record "array"
 * @text: the record
 * @array: gets the array, for pr_array_free(), or NULL
 *
 * Return: 0; -EBADMSG if it is damaged; -EPROTONOSUPPORT if it has a newer format; or -ENOMEM.
 */
int pr_array_decode(const struct pr_blob *text, struct pr_array **array)
{
	struct parser parser;
	int ret = parse(&parser, text);

	return hand_over(&parser, ret ?: is_whole(&parser) ? 0 : -EBADMSG, array);
}

/**
 * pr_servers_decode() - parse a member list, or the record "ports"
 * @text: the text
 * @servers: gets its servers, with the ports that they have claimed, or NULL
 *
 * Return: 0, -EBADMSG or -ENOMEM.
 */
int pr_servers_decode(const struct pr_blob *text, struct pr_array **servers)
{
	struct parser parser;
	int ret = parse(&parser, text);

	return hand_over(&parser, ret, servers);
}
