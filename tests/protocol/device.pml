/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Allocation on the state device, as in src/store/device. Two servers read, replace and forget the
 * objects of two units, and remember where the heads were. An area has one block or two.
 *
 * A fault hits at any step. Either one server dies, perhaps tearing the block that it is writing,
 * and leaves its writes in the disk's cache. Or the power is cut, and each block that has not been
 * flushed is old, new or torn. Either way, the next operations go on from there.
 */
#include "common.pml"

#ifndef FAULTS
#define FAULTS 2
#endif
/* How many operations follow the making of object 0, which meets no fault. */
#ifndef OPERATIONS
#define OPERATIONS 2
#endif
/* If this is 1, object 0 is a member record. That is not flushed, so a fault may destroy it. */
#ifndef RECORD
#define RECORD 0
#endif

#define BLOCKS 12		/* the first two have the directory */
#define DIRECTORY_ID 255
#define ABSENT 0		/* as a content. Each other one is a number that is used once. */
#define NOBODY 2
#define BOTH 3

/* A map has four bits for each block of each area. An entry adds the head's block and the id. */
#define SLOT(area, index) (8 * (area) + 4 * (index))
#define BLOCK_OF(map, area, index) ((map) >> SLOT(area, index) & 15)
#define SIZE_OF(map) ((BLOCK_OF(map, 0, 0) != 0) + (BLOCK_OF(map, 0, 1) != 0))
#define MAP_OF(entry) ((entry) & 65535)
#define HEAD_OF(entry) ((entry) >> 16 & 15)
#define ID_OF(entry) ((entry) >> 20)
#define WITHOUT_MAP(entry) ((entry) - MAP_OF(entry))
#define SHRUNK(entry) ((entry) & ~(15 << SLOT(0, 1) | 15 << SLOT(1, 1)))

/* Sets of blocks. */
#define IN_AREA(map, area) (BIT(BLOCK_OF(map, area, 0)) | BIT(BLOCK_OF(map, area, 1)))
#define IN_MAP(map) ((IN_AREA(map, 0) | IN_AREA(map, 1)) & ~BIT(0))
#define OWNED(entry) (entry -> BOTH << HEAD_OF(entry) | IN_MAP(entry) : 0)

/* A copy of the directory or of a head, or a block of an area. One that is torn is all zeros. */
typedef Block {
	byte id;		/* which the checksum covers */
	byte generation;
	byte content, area;	/* of a head; a block of an area has only the content */
	int entry[2]		/* of the directory; a head has its map in the first */
}
#define head_map entry[0]

typedef Mirror {
	Block image;
	byte block;
	byte current;		/* a bit for each copy that equals the image */
	bit turn		/* the copy that is written next */
}

Block cache[BLOCKS], medium[BLOCKS];	/* the second is zeros unless the block is dirty */
short dirty;
byte directory_lock = NOBODY, unit_lock[2] = NOBODY;
byte dying;			/* the servers that have yet to stop */
byte faults, operations;
byte allowed[2] = BIT(ABSENT);	/* the contents with which each object may be found */

hidden Block zeros;
hidden Mirror true_directory, true_head;
hidden int i, k, at, used;
hidden byte one_owner, head_within_entry, old_or_new, whole_content, remembered_head_is_live;

#define MAY_FAIL (faults < FAULTS && operations > 1)
#define IS_LOG(object) (!RECORD || (object) == 1)
#define MAY_BE_LOST(object) (!IS_LOG(object) && faults)
#define IS_ALLOWED(object, head) (allowed[object] & BIT(head.image.content))
#define STARTED (!(allowed[0] & BIT(ABSENT)) || operations > 1)
#define MAY_START(object) (operations <= OPERATIONS && unit_lock[object] == NOBODY)
#define WORKS(s) (unit_lock[0] == s || unit_lock[1] == s)
#define WHOLE_DIRECTORY (cache[0].id && cache[0].generation == cache[1].generation)

inline copy(to, from) {
	to.id = from.id; to.generation = from.generation;
	to.content = from.content; to.area = from.area;
	to.entry[0] = from.entry[0]; to.entry[1] = from.entry[1]
}

inline free(mirror) {
	copy(mirror.image, zeros); mirror.block = 0; mirror.current = 0; mirror.turn = 0
}

/* pr_mirror_read(). The image's generation is 0 if neither copy is sound. */
inline read(mirror, its_id, first) {
	free(mirror);
	mirror.image.id = its_id;
	mirror.block = first;
	for (i : first .. first + 1) {
		if
		:: cache[i].id != its_id || cache[i].generation < mirror.image.generation
		:: else ->
			at = cache[i].generation == mirror.image.generation;
			mirror.current = (at -> mirror.current : 0) | BIT(i - first);
			copy(mirror.image, cache[i])
		fi
	}
}

/* What a server that remembers nothing would find now. */
inline audit() {
	read(true_directory, DIRECTORY_ID, 0);
	CHECK(one_owner,
	      !(OWNED(true_directory.image.entry[0]) & OWNED(true_directory.image.entry[1])));
	for (k : 0 .. 1) {
		used = true_directory.image.entry[k];
		if
		:: used -> read(true_head, ID_OF(used), HEAD_OF(used))
		:: else -> free(true_head)
		fi;
		CHECK(old_or_new, MAY_BE_LOST(k) ||
		      (IS_ALLOWED(k, true_head) && (!used || true_head.current)));
		CHECK(head_within_entry, !(IN_MAP(true_head.image.head_map) & ~IN_MAP(used)));
		for (i : 0 .. 1) {
			at = BLOCK_OF(true_head.image.head_map, true_head.image.area, i);
			CHECK(whole_content, MAY_BE_LOST(k) || !at ||
			      (!cache[at].id && cache[at].content == true_head.image.content))
		}
	};
	skip
}

inline flush() {
	for (i : 0 .. BLOCKS - 1) { copy(medium[i], zeros) };
	dirty = 0
}

/* The DLM drops a server's locks once it has been fenced. */
inline fence(s) {
	dying = dying | BIT(s);
	directory_lock = (directory_lock == s -> NOBODY : directory_lock);
	unit_lock[0] = (unit_lock[0] == s -> NOBODY : unit_lock[0]);
	unit_lock[1] = (unit_lock[1] == s -> NOBODY : unit_lock[1])
}

/* Leaves the block torn, for the caller to fill. */
inline begin_write(where) {
	at = where;
	if
	:: !(dirty & BIT(at)) -> copy(medium[at], cache[at]); dirty = dirty | BIT(at)
	:: else
	fi;
	copy(cache[at], zeros)
}

/* Gives the image to each copy that lacks it: one at a time, and the worse one first. */
inline store(mirror, is_new) {
	d_step {
		mirror.turn = (mirror.current == 1 && !(is_new && PLANTED(BETTER_COPY_FIRST)));
		mirror.image.generation = mirror.image.generation + is_new;
		mirror.current = (is_new -> 0 : mirror.current);
		if
		:: !PLANTED(NO_FIRST_FLUSH) -> flush()
		:: else
		fi
	};
	do
	:: d_step {
		mirror.current != BOTH && MAY_FAIL ->
		faults++;
		begin_write(mirror.block + mirror.turn);
		fence(s)
	}
	:: d_step {
		mirror.current != BOTH ->
		begin_write(mirror.block + mirror.turn);
		copy(cache[at], mirror.image);
		mirror.current = mirror.current | BIT(mirror.turn);
		mirror.turn = (mirror.current == 1 -> 1 : 0)
	};
		d_step {
			if
			:: mirror.current == BOTH || !PLANTED(BOTH_AT_ONCE) -> flush()
			:: else
			fi
		}
	:: mirror.current == BOTH -> break
	od;
	skip
}

#define REPAIR(mirror, fault) \
	if :: mirror.current != BOTH && !PLANTED(fault) -> store(mirror, false) :: else fi

#define the_entry directory.image.entry[object]

inline lock_directory() {
	d_step {
		directory_lock == NOBODY || PLANTED(NO_DIRECTORY_LOCK) ->
		directory_lock = s;
		read(directory, DIRECTORY_ID, 0)
	};
	REPAIR(directory, NO_DIRECTORY_REPAIR)
}

inline unlock_directory() {
	d_step {
		remembered[object] = WITHOUT_MAP(the_entry);
		free(directory);
		directory_lock = NOBODY
	}
}

inline read_head(found) {
	if
	:: found -> read(head, ID_OF(found), HEAD_OF(found))
	:: else -> free(head)
	fi
}

/* pr_object_open() */
inline open() {
	d_step {
		read_head(remembered[object]);
		read(true_directory, DIRECTORY_ID, 0);
		if
		:: head.current == BOTH &&
		   (head.image.content != ABSENT || PLANTED(TRUST_ABSENT)) ->
			CHECK(remembered_head_is_live,
			      remembered[object] == WITHOUT_MAP(true_directory.image.entry[object]))
		:: else -> free(head)
		fi
	};
	if
	:: head.current
	:: else ->
		if
		:: d_step {
			WHOLE_DIRECTORY -> remembered[object] = WITHOUT_MAP(cache[0].entry[object])
		}
		:: !WHOLE_DIRECTORY -> lock_directory(); unlock_directory()
		fi;
		d_step { read_head(remembered[object]) }
	fi;
	d_step { CHECK(old_or_new, MAY_BE_LOST(object) || IS_ALLOWED(object, head)) }
}

/* Sets @at to the first @count free blocks in a row. The device is just large enough for all. */
inline take(count) {
	at = 2;
	do
	:: used & ((BIT(count) - 1) << at) -> at++
	:: else -> break
	od;
	assert(at + count <= BLOCKS);
	used = used | (BIT(count) - 1) << at
}

/* Gives the entry areas of @size blocks, which begin with those that they have. */
inline place() {
	used = directory.image.entry[1 - object];
	used = OWNED(the_entry) | OWNED(used) & ~(PLANTED(ONE_AREA) -> IN_AREA(used, 0) : 0);
	if
	:: !the_entry -> take(2); the_entry = at << 16
	:: else
	fi;
	the_entry = (size == 1 -> SHRUNK(the_entry) : the_entry);
	for (k : 0 .. 1) {
		for (i : 0 .. size - 1) {
			if
			:: !BLOCK_OF(the_entry, k, i) ->
				take(1);
				the_entry = the_entry | at << SLOT(k, i)
			:: else
			fi
		}
	};
	head.image.head_map = MAP_OF(the_entry)
}

/* Writes the content to the other area, and makes the head's image say so. */
inline write_spare() {
	head.image.area = (PLANTED(IN_PLACE) -> head.image.area : 1 - head.image.area);
	head.image.content = content;
	for (i : 0 .. size - 1) {
		begin_write(BLOCK_OF(head.image.head_map, head.image.area, i));
		cache[at].content = content
	};
	allowed[object] = allowed[object] | BIT(content)
}

/* It is the entry that makes the content count. A dead server may have left a head of this id. */
inline write_first_head() {
	k = (PLANTED(SAME_ID) -> 1 : directory.image.generation + 1);
	the_entry = k << 20 | HEAD_OF(the_entry) << 16 | MAP_OF(the_entry);
	read_head(the_entry);
	head.image.head_map = MAP_OF(the_entry);
	write_spare();
	head.image.generation++;
	for (i : 0 .. 1) { begin_write(head.block + i); copy(cache[at], head.image) };
	free(head)
}

/* pr_object_allocate() */
inline allocate() {
	lock_directory();
	d_step {
		CHECK(remembered_head_is_live, remembered[object] == WITHOUT_MAP(the_entry));
		place();
		if
		:: !head.current -> write_first_head()
		:: else
		fi;
		skip
	};
	store(directory, true);
	unlock_directory()
}

inline write_both_at_once() {
	atomic {
		head.image.generation++;
		if
		:: skip
		:: MAY_FAIL -> faults++; dies = true
		fi;
		for (n : head.block .. head.block + 1) {
			if
			:: d_step { begin_write(n); copy(cache[n], head.image) }
			:: d_step { dies -> begin_write(n) }
			:: dies
			fi
		};
		n = 0;
		if
		:: dies -> d_step { dies = false; fence(s) }
		:: else
		fi
	}
}

/* Erases the header of the log that has been replaced. */
inline retire() {
	if
	:: IS_LOG(object) -> begin_write(BLOCK_OF(head.image.head_map, 1 - head.image.area, 0))
	:: else
	fi
}

/* pr_object_replace() of an open object. */
inline replace() {
	if
	:: head.current -> REPAIR(head, NO_HEAD_REPAIR)
	:: else
	fi;
	if
	:: size > SIZE_OF(head.image.head_map) ||
	   (size < SIZE_OF(head.image.head_map) && PLANTED(SHRINK_FIRST)) -> allocate()
	:: else
	fi;
	if
	:: d_step {
		head.current ->
		shrinks = size < SIZE_OF(head.image.head_map);
		head.image.head_map =
			(shrinks -> SHRUNK(head.image.head_map) : head.image.head_map);
		write_spare()
	};
		if
		:: IS_LOG(object) || shrinks -> store(head, true)
		:: else -> write_both_at_once()
		fi;
		d_step { retire() };
		if
		:: shrinks -> allocate()
		:: else
		fi
	:: else
	fi
}

/* pr_device_forget(). The handles of this server still remember the head afterwards. */
inline forget() {
	lock_directory();
	d_step {
		read_head(the_entry);
		head.image.content = ABSENT; head.image.area = 0; head.image.head_map = 0;
		allowed[object] = allowed[object] | BIT(ABSENT)
	};
	if
	:: the_entry && !PLANTED(NO_ABSENT_HEAD) -> store(head, true)
	:: else
	fi;
	if
	:: the_entry -> the_entry = 0; store(directory, true)
	:: else
	fi;
	d_step { free(directory); directory_lock = NOBODY }
}

inline end_operation() {
	free(directory); free(head);
	object = 0; size = 0; content = 0; shrinks = false
}

proctype server(byte s) {
	Mirror directory, head;
	int remembered[2];
	byte object, size, content, n;
	bool shrinks, dies;

end:	do
	:: {
end_idle:	do
		:: atomic {
			if
			:: !operations && s == 0
			:: STARTED && MAY_START(0)
			:: STARTED && MAY_START(1) -> object = 1
			fi;
			unit_lock[object] = s;
			operations++;
			if
			:: content = operations; size = 1
			:: object == 0 -> content = operations; size = 2
			:: STARTED -> size = 1 /* a reading */
			:: STARTED /* a forget */
			fi
		};
			if
			:: !size -> forget()
			:: else ->
				open();
				if
				:: content -> replace()
				:: !content && head.image.content != ABSENT ->
					REPAIR(head, NO_SETTLE);
					content = head.image.content
				:: else -> goto done
				fi
			fi;
			allowed[object] = BIT(content);
done:			skip;
			d_step { unit_lock[object] = NOBODY; end_operation(); audit() }
		od
	} unless {
		d_step {
			dying & BIT(s) ->
			dying = dying & ~BIT(s);
			remembered[0] = 0; remembered[1] = 0;
			end_operation();
			audit()
		}
	}
	od
}

proctype fault() {
	byte b;

end:	do
	:: d_step { MAY_FAIL && WORKS(0) -> faults++; fence(0) }
	:: d_step { MAY_FAIL && WORKS(1) -> faults++; fence(1) }
	:: atomic {
		MAY_FAIL ->
		faults++;
		for (b : 0 .. BLOCKS - 1) {
			if
			:: dirty & BIT(b) -> d_step { copy(cache[b], medium[b]) }
			:: dirty & BIT(b) -> d_step { copy(cache[b], zeros) }
			:: true
			fi
		};
		b = 0;
		d_step { flush(); fence(0); fence(1) }
	}
	od
}

init {
	atomic {
		d_step {
			for (i : 0 .. 1) { cache[i].id = DIRECTORY_ID; cache[i].generation = 1 };
			skip
		};
		run server(0); run server(1); run fault()
	}
}
