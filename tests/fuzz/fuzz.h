/* SPDX-License-Identifier: GPL-2.0-only */
/* What the targets share. A target reports a finding by a failed assertion. */
#ifndef FUZZ_H
#define FUZZ_H

#include <assert.h>

#include "unit.h"

typedef int fuzz_decoder(struct pr_change *change, const u8 *data, size_t size,
			 struct pr_diagnosis *diagnosis);

int LLVMFuzzerTestOneInput(const u8 *data, size_t size);

/* fuzz.c */
void fuzz_unit_init(struct unit *unit, u8 switches);
void fuzz_round_trip(struct pr_table *table);
void fuzz_decode(fuzz_decoder *decode, const u8 *data, size_t size);

#endif /* FUZZ_H */
