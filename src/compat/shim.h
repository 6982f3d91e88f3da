/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * User-space versions of the kernel interfaces that the table, the rules and the state formats use,
 * so that the tool and the tests can link the same code as the module. They are for a single
 * thread: RCU and barriers do nothing. shim.c and containers.c implement them.
 */
#ifndef SHIM_H
#define SHIM_H

#include <ctype.h>
#include <endian.h>
#include <errno.h>
#include <limits.h>
#include <malloc.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

typedef uint8_t u8;
typedef uint16_t u16;
typedef uint32_t u32;
typedef unsigned long long u64;

#define U32_MAX (~0U)
#define U64_MAX (~0ULL)
#define BIT(n) (1UL << (n))
#define ALIGN(x, a) (((x) + (a)-1) / (a) * (a))
#define DIV_ROUND_UP(n, d) (((n) + (d)-1) / (d))
#define BITS_PER_LONG (8 * sizeof(long))
#define BITS_TO_LONGS(bits) DIV_ROUND_UP(bits, BITS_PER_LONG)
#define swap(a, b)                   \
	do {                         \
		typeof(a) __a = (a); \
		(a) = (b);           \
		(b) = __a;           \
	} while (0)
#define ARRAY_SIZE(a) (sizeof(a) / sizeof(*(a)))
#define container_of(pointer, type, member) ((type *)((char *)(pointer)-offsetof(type, member)))
#define min(a, b) ((a) < (b) ? (a) : (b))
#define min_t(type, a, b) min((type)(a), (type)(b))
#define max_t(type, a, b) ((type)(a) > (type)(b) ? (type)(a) : (type)(b))
#define fallthrough __attribute__((__fallthrough__))
#define shim_quote(x) #x
#define __stringify(x) shim_quote(x)

/* With one thread there is nothing to order or to wait for. */
struct rcu_head {
	void *unused;
};

struct mutex {
	char unused;
};

#define mutex_init(lock) ((void)(lock))
#define mutex_lock(lock) ((void)(lock))
#define mutex_unlock(lock) ((void)(lock))

#define atomic_long_t long

#define atomic_long_read(p) (*(p))
#define atomic_long_add(number, p) ((void)(*(p) += (number)))
#define __rcu
#define READ_ONCE(x) (x)
#define WRITE_ONCE(x, value) ((x) = (value))
#define RCU_INIT_POINTER(p, value) ((p) = (value))
#define rcu_assign_pointer(p, value) ((p) = (value))
#define rcu_access_pointer(p) (p)
#define rcu_dereference(p) (p)
#define rcu_dereference_protected(p, condition) (p)
#define rcu_read_lock() ((void)0)
#define rcu_read_unlock() ((void)0)
#define smp_rmb() ((void)0)
#define smp_wmb() ((void)0)
#define cond_resched() ((void)0)
#define set_bit(bit, word) ((void)(*(word) |= BIT(bit)))
#define clear_bit(bit, word) ((void)(*(word) &= ~BIT(bit)))

/* Fault injection for tests: set to n to make the nth allocation from now fail. 0 disables it. */
extern unsigned int shim_failing_allocation;

void *shim_allocate(size_t size, const void *content);

#define GFP_KERNEL 0
#define kzalloc(size, gfp) shim_allocate(size, NULL)
#define kvmalloc(size, gfp) shim_allocate(size, NULL)
#define kvcalloc(n, size, gfp) shim_allocate((size_t)(n) * (size), NULL)
#define kmemdup(data, size, gfp) shim_allocate(size, data)
#define kstrdup(text, gfp) shim_allocate(strlen(text) + 1, text)
#define kvzalloc(size, gfp) shim_allocate(size, NULL)
#define pr_alloc_large(size) shim_allocate(size, NULL)
#define pr_memory_is_short() false
#define ksize(p) malloc_usable_size(p)
#define kfree(p) free(p)
#define kvfree(p) free(p)
#define kfree_rcu(p, member) free(p)
#define sort(base, n, size, compare, swap) qsort(base, n, size, compare)

static inline u64 shim_get(const void *bytes, size_t size)
{
	u64 number = 0;

	memcpy(&number, bytes, size);
	return be64toh(number) >> (64 - 8 * size);
}

void shim_put(u64 number, void *bytes, size_t size);

#define get_unaligned_be16(p) ((u16)shim_get(p, 2))
#define get_unaligned_be32(p) ((u32)shim_get(p, 4))
#define get_unaligned_be64(p) shim_get(p, 8)
#define put_unaligned_be16(number, p) shim_put(number, p, 2)
#define put_unaligned_be32(number, p) shim_put(number, p, 4)
#define put_unaligned_be64(number, p) shim_put(number, p, 8)

int hex_to_bin(unsigned char digit);
int hex2bin(u8 *bytes, const char *hex, size_t count);
char *bin2hex(char *hex, const void *bytes, size_t count);
int kstrtou64(const char *text, unsigned int base, u64 *number);
int kstrtou16(const char *text, unsigned int base, u16 *number);
int kstrtou8(const char *text, unsigned int base, u8 *number);
int kstrtobool(const char *text, bool *value);
long strscpy(char *to, const char *from, size_t size);
size_t str_has_prefix(const char *text, const char *prefix);
char *strim(char *text);
void *memchr_inv(const void *bytes, int value, size_t size);
void bitmap_set(unsigned long *map, unsigned int start, unsigned int count);
unsigned long shim_find_bit(const unsigned long *map, unsigned long end, unsigned long start,
			    unsigned long invert);

#define find_next_bit(map, end, start) shim_find_bit(map, end, start, 0)
#define find_next_zero_bit(map, end, start) shim_find_bit(map, end, start, ~0UL)

u32 crc32c(u32 crc, const void *data, size_t size);

#define jhash(data, size, seed) crc32c(seed, data, size)

#include "compat/containers.h"

#endif /* SHIM_H */
