/* SPDX-License-Identifier: GPL-2.0-only */
/* Wrappers for the calls of the block layer that differ between kernel versions. */
#ifndef PR_COMPAT_BLOCK_H
#define PR_COMPAT_BLOCK_H

#include <linux/bio.h>
#include <linux/highmem.h>

#include "compat/compat.h"

/* Allocates a bio for @bdev. It may sleep, and cannot fail. */
#ifdef PR_HAS_BIO_ALLOC_BDEV
#define pr_bio_alloc(bdev, vectors, operation) bio_alloc(bdev, vectors, operation, GFP_NOIO)
#else
static inline struct bio *pr_bio_alloc(struct block_device *bdev, unsigned int vectors,
				       unsigned int operation)
{
	struct bio *bio = bio_alloc(GFP_NOIO, vectors);

	bio_set_dev(bio, bdev);
	bio->bi_opf = operation;
	return bio;
}
#endif

#endif /* PR_COMPAT_BLOCK_H */
