// SPDX-License-Identifier: GPL-2.0-only
#include "compat/shim.h"

void INIT_LIST_HEAD(struct list_head *list)
{
	*list = (struct list_head){ list, list };
}

void list_add(struct list_head *node, struct list_head *after)
{
	*node = (struct list_head){ after->next, after };
	node->next->prev = node;
	after->next = node;
}

void list_del(struct list_head *node)
{
	node->next->prev = node->prev;
	node->prev->next = node->next;
}

void list_move(struct list_head *node, struct list_head *after)
{
	list_del(node);
	list_add(node, after);
}

void list_move_tail(struct list_head *node, struct list_head *list)
{
	list_del(node);
	list_add_tail(node, list);
}

static u64 priority(const struct rb_node *node)
{
	u64 mixed = (uintptr_t)node * 0x9e3779b97f4a7c15;

	return (mixed ^ mixed >> 32) * 0x9e3779b97f4a7c15;
}

static struct rb_node **link_to(const struct rb_node *node, struct rb_root *root)
{
	return node->parent ? &node->parent->child[node->parent->child[1] == node] : &root->top;
}

static void rotate_up(struct rb_node *node, struct rb_root *root)
{
	struct rb_node *parent = node->parent;
	int side = parent->child[1] == node;

	*link_to(parent, root) = node;
	node->parent = parent->parent;
	parent->child[side] = node->child[!side];
	if (parent->child[side])
		parent->child[side]->parent = parent;
	node->child[!side] = parent;
	parent->parent = node;
}

void rb_add(struct rb_node *node, struct rb_root *root,
	    bool (*less)(struct rb_node *a, const struct rb_node *b))
{
	struct rb_node **link = &root->top;

	*node = (struct rb_node){};
	while (*link) {
		node->parent = *link;
		link = &node->parent->child[!less(node, node->parent)];
	}
	*link = node;
	while (node->parent && priority(node) > priority(node->parent))
		rotate_up(node, root);
}

void rb_erase(struct rb_node *node, struct rb_root *root)
{
	struct rb_node **child = node->child;

	while (child[0] || child[1]) {
		int side = !child[0] || (child[1] && priority(child[1]) > priority(child[0]));

		rotate_up(child[side], root);
	}
	*link_to(node, root) = NULL;
}

struct rb_node *rb_find_first(const void *key, const struct rb_root *root,
			      int (*compare)(const void *key, const struct rb_node *node))
{
	struct rb_node *node = root->top, *first = NULL;

	while (node) {
		int order = compare(key, node);

		if (!order)
			first = node;
		node = node->child[order > 0];
	}
	return first;
}

static struct rb_node *leftmost(struct rb_node *node)
{
	while (node && node->child[0])
		node = node->child[0];
	return node;
}

struct rb_node *rb_first(const struct rb_root *root)
{
	return leftmost(root->top);
}

struct rb_node *rb_next(const struct rb_node *node)
{
	if (node->child[1])
		return leftmost(node->child[1]);
	while (node->parent && node->parent->child[1] == node)
		node = node->parent;
	return node->parent;
}

static int allocate_buckets(struct rhashtable *table, size_t size)
{
	*table = (struct rhashtable){ kvcalloc(size, sizeof(*table->buckets), GFP_KERNEL), size };
	return table->buckets ? 0 : -ENOMEM;
}

int rhashtable_init(struct rhashtable *table, const struct rhashtable_params *params)
{
	return allocate_buckets(table, params->nelem_hint);
}

void rhashtable_destroy(struct rhashtable *table)
{
	free(table->buckets);
}

void *rhashtable_lookup_fast(struct rhashtable *table, const void *key,
			     struct rhashtable_params params)
{
	struct rhash_head *head = table->buckets[params.hashfn(key, 0, 0) % table->size];
	struct rhashtable_compare_arg arg = { key };

	while (head && params.obj_cmpfn(&arg, (char *)head - params.head_offset))
		head = head->next;
	return head ? (char *)head - params.head_offset : NULL;
}

static struct rhash_head **bucket_of(struct rhashtable *table, struct rhash_head *head,
				     const struct rhashtable_params *params)
{
	u32 hash = params->obj_hashfn((char *)head - params->head_offset, 0, 0);

	return &table->buckets[hash % table->size];
}

static void push(struct rhashtable *table, struct rhash_head *head,
		 const struct rhashtable_params *params)
{
	struct rhash_head **bucket = bucket_of(table, head, params);

	head->next = *bucket;
	*bucket = head;
	table->count++;
}

int rhashtable_insert_fast(struct rhashtable *table, struct rhash_head *head,
			   struct rhashtable_params params)
{
	if (table->count == table->size) {
		struct rhashtable larger;

		if (allocate_buckets(&larger, 2 * table->size + 1))
			return -ENOMEM;
		for (size_t i = 0; i < table->size; i++) {
			for (struct rhash_head *old = table->buckets[i], *next; old; old = next) {
				next = old->next;
				push(&larger, old, &params);
			}
		}
		rhashtable_destroy(table);
		*table = larger;
	}
	push(table, head, &params);
	return 0;
}

void rhashtable_remove_fast(struct rhashtable *table, struct rhash_head *head,
			    struct rhashtable_params params)
{
	struct rhash_head **link = bucket_of(table, head, &params);

	while (*link != head)
		link = &(*link)->next;
	*link = head->next;
	table->count--;
}
