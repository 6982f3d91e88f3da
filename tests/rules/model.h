/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * The model: an independent implementation of the reservation rules, which the tests compare with
 * the real one. It is written from the specifications, shares no code with the module, and uses
 * flat arrays. It covers only iSCSI initiators that stay logged in, and undamaged saved state.
 */
#ifndef MODEL_H
#define MODEL_H

#include "wire.h"

#define MODEL_NEXUSES 8
#define MODEL_ENTRIES 40
#define MODEL_NAME 48
#define MODEL_NOBODY (-1)

enum model_identity {
	BY_NEXUS,
	BY_PORT,
	BY_HOST,
	BY_APPLICATION
};

struct model_nexus {
	char initiator[MODEL_NAME]; /* <name>,i,0x<ISID>, in lower case */
	int port; /* one less than its relative port identifier */
};

/* The fixed configuration of a run: the settings, the ports, the sessions and the groups. */
struct world {
	enum model_identity identity;
	bool report_spc2;
	bool selective_preempt;
	bool application_names;
	int limit; /* max_registrations, or 0 for the default */
	int nr_ports;
	int nr_nexuses;
	struct model_nexus nexuses[MODEL_NEXUSES];
	int nr_members;
	struct {
		const char *host;
		const char *group;
	} members[MODEL_NEXUSES];
};

struct model_registration {
	struct model_nexus owner; /* the identity: any name, and a port or MODEL_NOBODY */
	struct model_nexus made_for;
	uint64_t key;
	bool holds; /* never for an all registrants type */
};

struct model_association {
	char initiator[MODEL_NAME];
	uint8_t application[16];
};

struct model {
	const struct world *world;
	uint32_t generation;
	uint8_t type;
	bool aptpl;
	bool by_name;
	bool ignore_port;
	int spc2_holder;
	bool attention[MODEL_NEXUSES][6]; /* by ASCQ */
	int nr_associations;
	struct model_association associations[MODEL_NEXUSES];
	int count;
	struct model_registration registrations[MODEL_ENTRIES];
};

static inline bool model_all_registrants(const struct model *model)
{
	return model->type == WE_AR || model->type == EA_AR;
}

static inline bool model_registrants_only(const struct model *model)
{
	return model->type == WE_RO || model->type == EA_RO;
}

/* model.c */
void model_init(struct model *model, const struct world *world);
void model_restart(struct model *model);
void model_send(struct model *model, int sender, const struct command *command,
		struct reply *reply);
int model_association(const struct model *model, const char *initiator);
bool model_identify(const struct model *model, const struct model_nexus *nexus,
		    struct model_nexus *owner);
bool model_same(const struct model_nexus *a, const struct model_nexus *b);
int model_find(const struct model *model, const struct model_nexus *nexus);
bool model_holds(const struct model *model, int registration);

/* model_in.c */
uint32_t model_in(const struct model *model, const uint8_t *cdb, struct reply *reply);

/* model_list.c */
int model_list(const struct world *world, const uint8_t *ids, size_t size, int port,
	       struct model_nexus *listed);

/* model_out.c */
uint32_t model_out(struct model *model, int sender, const struct command *command,
		   uint32_t *aborted);

#endif /* MODEL_H */
