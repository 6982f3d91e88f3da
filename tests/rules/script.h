/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Seeded random command sequences. The generator consults only the model's state, so as to choose
 * mostly commands that succeed.
 */
#ifndef SCRIPT_H
#define SCRIPT_H

#include "model.h"

struct script {
	uint64_t random;
	struct world world;
	struct model model;
};

struct step {
	bool restart;
	int sender;
	struct command command;
	size_t allocation;
};

void script_init(struct script *script, uint64_t seed, int nr_ports);
void script_next(struct script *script, struct step *step);

#endif /* SCRIPT_H */
