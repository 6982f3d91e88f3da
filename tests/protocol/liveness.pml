/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * The liveness check, as in src/cluster/tenure.c and src/unit/{writer,queue,commit}.c. One server
 * gets changes and reports at any time, and any that is still queued can expire. Its peer may take
 * the writer lock, and is lost at any step. It is fenced at any later step.
 *
 * The rules are checked at every step, so they also hold wherever the writer itself dies.
 */
#include "common.pml"

#ifndef JOBS
#define JOBS 3
#endif
#define NONE JOBS

mtype = { QUEUED, RUNNING, GOOD, FAILED, BUSY };

typedef Job {
	mtype state;
	bool changes;		/* so it needs the peers */
	bool logged		/* a later writer would find it in the log */
}
Job job[JOBS + 1];		/* by their tickets */
byte tickets;

bool peer_writes, we_write;	/* the writer lock */
bool lost, fenced;		/* the peer */
bool recent;			/* the last broadcast ended less than LIVENESS_LIFE ago */

hidden byte i, next, busy_changes_nothing, no_change_waits_for_a_known_loss;

#define MISSING (lost && !fenced)

inline find_next() {
	next = NONE;
	for (i : 0 .. JOBS - 1) { next = (next == NONE && job[i].state == QUEUED -> i : next) }
}

inline check_jobs() {
	for (i : 0 .. JOBS - 1) {
		CHECK(busy_changes_nothing, job[i].state != BUSY || !job[i].logged)
	}
}

/* The peer may be lost just after it has acknowledged. */
inline broadcast() {
	!MISSING;
	atomic { broadcasting = true; records_fresh = true; recent = true }
}

/*
 * pr_queue_pop_if(). A change that has begun cannot expire, so it must not begin if the peer was
 * missing before this turn of the writer's, unless a recent broadcast has vouched for the peer.
 */
inline pop() {
	atomic {
		find_next();
		if
		:: next != NONE && (PLANTED(NO_FILTER) ||
				    (next < before && job[next].changes <= needs_peers)) ->
			CHECK(no_change_waits_for_a_known_loss,
			      !(job[next].changes && overdue && MISSING));
			job[next].state = RUNNING;
			running = BIT(next);
			saves = job[next].changes
		:: else
		fi
	}
}

inline append() {
	atomic {
		for (i : 0 .. JOBS - 1) { job[i].logged = job[i].logged || (running & BIT(i)) };
		check_jobs()
	}
}

inline conclude(result) {
	atomic {
		for (i : 0 .. JOBS - 1) {
			job[i].state = (running & BIT(i) -> result : job[i].state)
		};
		running = 0;
		saves = false;
		check_jobs()
	}
}

inline serve_change() {
	/* fill_batch() takes what has queued meanwhile, without another check. */
	do
	:: atomic {
		find_next();
		if
		:: job[next].changes -> job[next].state = RUNNING; running = running | BIT(next)
		:: break
		fi
	}
	od;
	append();
	if
	:: broadcast(); conclude(GOOD)
	/* The disk times out, and cannot erase the record either. */
	:: conclude(FAILED)
	:: PLANTED(DISK_TIMEOUT_IS_BUSY) -> conclude(BUSY)
	fi
}

active proctype writer() {
	bool broadcasting, records_fresh, needs_peers, saves, overdue;
	byte before, running;

end:	atomic { !peer_writes && !MISSING -> we_write = true };
	overdue = MISSING;
	if
	:: broadcast() /* a join or a repair */
	:: skip
	fi;
turn:	atomic { find_next(); needs_peers = job[next].changes; before = tickets };
	if
	:: PLANTED(POP_FIRST) -> pop()
	:: else
	fi;
	if
	:: needs_peers && !(broadcasting && recent) && !records_fresh &&
	   !(broadcasting && PLANTED(CHECK_ONCE)) && !PLANTED(NO_CHECK) -> broadcast()
	:: else
	fi;
	if
	:: !running -> pop()
	:: else
	fi;
	if
	:: saves -> serve_change()
	:: else -> conclude(GOOD)
	fi;
	atomic {
		records_fresh = records_fresh && PLANTED(STAYS_FRESH);
		needs_peers = false;
		before = 0;
		if
		:: overdue = MISSING && !(broadcasting && recent); goto turn
		:: overdue = false; broadcasting = false; records_fresh = false; we_write = false;
			goto end
		fi
	}
}

active proctype hosts_and_time() {
	byte j;

end:	do
	:: atomic {
		tickets < JOBS ->
		job[tickets].state = QUEUED;
		if
		:: job[tickets].changes = true
		:: skip
		fi;
		tickets++
	}
	:: atomic { recent -> recent = false }
	:: atomic { !lost && !we_write -> peer_writes = !peer_writes }
	:: atomic { !lost -> lost = true }
	:: atomic { MISSING -> fenced = true; peer_writes = false }
	:: atomic {
		select(j : 0 .. JOBS - 1);
		if
		:: job[j].state == QUEUED || (job[j].state == RUNNING && PLANTED(EXPIRE_RUNNING)) ->
			job[j].state = BUSY;
			check_jobs()
		:: else
		fi;
		j = 0
	}
	od
}
