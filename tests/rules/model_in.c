// SPDX-License-Identifier: GPL-2.0-only
/* The model: PERSISTENT RESERVE IN, from the tables of 08-342. */
#include <string.h>

#include "model.h"

static uint8_t *zeroed(struct reply *reply, size_t size)
{
	reply->length += size;
	return memset(reply->data + reply->length - size, 0, size);
}

static void read_reservation(const struct model *model, struct reply *reply)
{
	uint8_t *data;

	if (!model->type && model->spc2_holder == MODEL_NOBODY)
		return;
	data = zeroed(reply, 16);
	for (int i = 0; i < model->count; i++)
		if (model->registrations[i].holds)
			wire_put(data, 8, model->registrations[i].key);
	data[12] = model->spc2_holder != MODEL_NOBODY;
	data[13] = model->type;
}

static void capabilities(const struct model *model, uint8_t *data)
{
	const struct world *world = model->world;

	data[0] = 0x00;
	data[1] = 0x08;
	data[2] = world->report_spc2 ? 0xbd : 0x9d;
	data[3] = model->aptpl ? 0xc1 : 0xc0;
	data[4] = 0xea;
	data[5] = 0x01;
	data[6] = (world->selective_preempt ? 0x60 : 0) | (world->application_names ? 0x09 : 0);
	data[7] = (model->by_name ? 0x08 : 0) | (model->ignore_port ? 0x01 : 0);
}

static uint8_t *descriptor(struct reply *reply, const char *initiator, int port)
{
	uint8_t *data = zeroed(reply, 24);
	size_t size = wire_transport_id(data + 24, initiator);

	wire_put(data + 18, 2, port == MODEL_NOBODY ? 0 : port + 1);
	wire_put(data + 20, 4, size);
	reply->length += size;
	return data;
}

static void full_status(const struct model *model, struct reply *reply)
{
	if (model->spc2_holder != MODEL_NOBODY) {
		const struct model_nexus *holder = &model->world->nexuses[model->spc2_holder];

		wire_put(reply->data, 4, 0);
		descriptor(reply, holder->initiator, holder->port)[12] = 0x04;
	}
	for (int i = 0; i < model->count; i++) {
		const struct model_registration *each = &model->registrations[i];
		uint8_t *data = descriptor(reply, each->made_for.initiator, each->owner.port);

		wire_put(data, 8, each->key);
		if (each->owner.port == MODEL_NOBODY)
			data[12] |= 0x02;
		if (model_holds(model, i)) {
			data[12] |= 0x01;
			data[13] = model->type;
		}
	}
}

uint32_t model_in(const struct model *model, const uint8_t *cdb, struct reply *reply)
{
	size_t allocation = wire_get(cdb + 7, 2);
	int report = cdb[1] & 0x1f;

	if (report > FULL_STATUS)
		return SENSE(0x052400);
	wire_put(zeroed(reply, 8), 4, model->generation);
	for (int i = 0; report == READ_KEYS && i < model->count; i++)
		wire_put(zeroed(reply, 8), 8, model->registrations[i].key);
	if (report == READ_RESERVATION)
		read_reservation(model, reply);
	if (report == FULL_STATUS)
		full_status(model, reply);
	wire_put(reply->data + 4, 4, reply->length - 8);
	if (report == CAPABILITIES)
		capabilities(model, reply->data);
	if (reply->length > allocation)
		reply->length = allocation;
	return GOOD;
}
