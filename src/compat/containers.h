/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * User-space versions of the kernel's list, rbtree and rhashtable interfaces, as far as the table
 * uses them. containers.c implements them. Include shim.h, not this header.
 */
#ifndef SHIM_CONTAINERS_H
#define SHIM_CONTAINERS_H

struct list_head {
	struct list_head *next, *prev;
};

void INIT_LIST_HEAD(struct list_head *list);
void list_add(struct list_head *node, struct list_head *after);
void list_del(struct list_head *node);
void list_move(struct list_head *node, struct list_head *after);
void list_move_tail(struct list_head *node, struct list_head *list);

#define list_add_tail(node, list) list_add(node, (list)->prev)
#define list_empty(list) ((list)->next == (list))

/* The entry that holds @node, or NULL at the list's head. */
static inline void *shim_entry(struct list_head *node, const struct list_head *list, size_t offset)
{
	return node == list ? NULL : (char *)node - offset;
}

#define shim_after(node, list, pos, member) \
	shim_entry((node)->next, list, offsetof(typeof(*(pos)), member))
#define list_for_each_entry(pos, list, member)               \
	for (pos = shim_after(list, list, pos, member); pos; \
	     pos = shim_after(&pos->member, list, pos, member))
#define list_for_each_entry_safe(pos, ahead, list, member) \
	for (pos = shim_after(list, list, pos, member);    \
	     pos && (ahead = shim_after(&pos->member, list, pos, member), true); pos = ahead)

/* Implemented as a treap, which needs far less code than a red-black tree. */
struct rb_node {
	struct rb_node *parent, *child[2];
};

struct rb_root {
	struct rb_node *top;
};

#define rb_entry(node, type, member) container_of(node, type, member)

void rb_add(struct rb_node *node, struct rb_root *root,
	    bool (*less)(struct rb_node *a, const struct rb_node *b));
void rb_erase(struct rb_node *node, struct rb_root *root);
struct rb_node *rb_find_first(const void *key, const struct rb_root *root,
			      int (*compare)(const void *key, const struct rb_node *node));
struct rb_node *rb_first(const struct rb_root *root);
struct rb_node *rb_next(const struct rb_node *node);

struct rhash_head {
	struct rhash_head *next;
};

struct rhashtable_compare_arg {
	const void *key;
};

struct rhashtable_params {
	size_t head_offset;
	size_t nelem_hint;
	bool automatic_shrinking;
	u32 (*hashfn)(const void *key, u32 length, u32 seed);
	u32 (*obj_hashfn)(const void *object, u32 length, u32 seed);
	int (*obj_cmpfn)(struct rhashtable_compare_arg *arg, const void *object);
};

struct rhashtable {
	struct rhash_head **buckets;
	size_t size;
	size_t count;
};

int rhashtable_init(struct rhashtable *table, const struct rhashtable_params *params);
void rhashtable_destroy(struct rhashtable *table);
void *rhashtable_lookup_fast(struct rhashtable *table, const void *key,
			     struct rhashtable_params params);
int rhashtable_insert_fast(struct rhashtable *table, struct rhash_head *head,
			   struct rhashtable_params params);
void rhashtable_remove_fast(struct rhashtable *table, struct rhash_head *head,
			    struct rhashtable_params params);

#endif /* SHIM_CONTAINERS_H */
