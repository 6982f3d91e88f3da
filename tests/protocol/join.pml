/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Joining, as in src/cluster/{join,follow,tenure,broadcast}.c. All servers begin outside the unit.
 * Each takes the writer lock as often as it likes, joins if it is no member, and serves a change or
 * a report. A fault is one of these, and the servers that it hits come back and join again:
 *
 *	a server is fenced			at any step
 *	all servers and the disk lose power	at any step
 *	a server withdraws			when idle, or while it joins, writes or acknowledges
 *	a flush fails				and the record is erased again
 *
 * A server that is cut off goes on serving and takes no other step, so it is a slow one here.
 */
#include "common.pml"

#ifndef N
#define N 3
#endif
#ifndef CHANGES
#define CHANGES 1
#endif
#ifndef FAULTS
#define FAULTS 1
#endif
#define NOBODY N

/* A change is a bit, a table is a set of those, and so is a set of servers. */
#define OTHERS(set) ((set) & ~BIT(s))

byte log[CHANGES];
byte length, flushed, committed;	/* how far the log goes, is durable, and is known to be */
byte changes, faults;			/* how many there have been */
byte shown;				/* the changes that some host has been told of */
bool powered;				/* the unit was powered on, and has had a server since */

byte writer = NOBODY;			/* the writer lock, and below, its LVB */
bool lvb_clean;
bit lvb_ack;
byte members;				/* who holds the members lock */
byte shared[2], exclusive[2];		/* who holds each ack lock in PR, and in EX */
byte blocking[2];			/* who has had a blocking callback for it */

typedef Server {
	byte table, position;
	bool member, serving;
	bit ack;
	bool busy;			/* the unit's writer mutex */
	unsigned dying : 2		/* which of its two processes have yet to stop */
}
Server server[N];
hidden byte i, no_old_table, only_the_first_powers_on, the_first_powers_on;

#define me server[s]
#define MAY_FAIL (faults < FAULTS)

inline check_tables() {
	for (i : 0 .. N - 1) {
		CHECK(no_old_table, !server[i].serving || (server[i].table & shown) == shown)
	}
}

inline follow() {
	d_step {
		do
		:: me.position < length -> me.table = me.table | log[me.position]; me.position++
		:: else -> break
		od;
		skip
	}
}

inline flush_followed() {
	flushed = (committed < length && !PLANTED(NO_FLUSH) -> length : flushed)
}

inline release(lock) {
	shared[lock] = OTHERS(shared[lock]);
	exclusive[lock] = OTHERS(exclusive[lock]);
	blocking[lock] = OTHERS(blocking[lock])
}

inline share(lock) {
	!OTHERS(exclusive[lock]) -> shared[lock] = shared[lock] | BIT(s)
}

inline drop_locks() {
	release(0);
	release(1);
	members = OTHERS(members);
	powered = powered && members;
	me.member = false;
	me.ack = 0
}

inline withdraw() {
	me.serving = me.serving && PLANTED(CLOSE_LAST);
	d_step { drop_locks() };
	me.serving = false
}

/* The writer keeps the lock that it has won until its next broadcast. */
inline broadcast() {
	atomic {
		committed = (broadcasting -> committed : me.position);
		release(1 - me.ack)
	};
	do
	:: d_step { OTHERS(shared[me.ack] & ~blocking[me.ack]) ->
		blocking[me.ack] = blocking[me.ack] | OTHERS(shared[me.ack]) }
	:: atomic { !OTHERS(shared[me.ack]) ->
		release(me.ack);
		exclusive[me.ack] = BIT(s);
		me.ack = 1 - me.ack;
		broadcasting = true;
		break }
	od
}

/* Without any lock, so a writer may be at work. */
inline preload() {
	if
	:: !me.member && !me.position && (committed == length || PLANTED(PRELOAD_ANY)) -> follow()
	:: else
	fi
}

inline load() {
	d_step {
		alone = !members || (!clean && PLANTED(UNCLEAN_IS_FIRST));
		members = members | BIT(s)
	};
	atomic {
		if
		:: !PLANTED(TRUST_PRELOAD) -> follow()
		:: else
		fi;
		if
		:: alone && !(me.position && PLANTED(NO_POWER_ON)) ->
			for (i : 0 .. N - 1) {
				CHECK(only_the_first_powers_on, !server[i].serving)
			};
			powered = true
		:: else
		fi
	}
}

/* After a dead writer the members may hold either ack lock, so one broadcast may miss some. */
inline introduce() {
	flush_followed();
	me.ack = clean && lvb_ack;
	me.member = true;
	was_member = true;
	rounds = (clean || alone || PLANTED(ONE_BROADCAST) -> 1 : 2);
	alone = false;
	clean = false
}

inline reset() {
	clean = false; alone = false; joining = false; was_member = false; broadcasting = false;
	rounds = 0
}

proctype worker(byte s) {
	bool clean, alone, joining, was_member, broadcasting;
	byte rounds;

	do
	:: {
end:		do
		:: atomic { MAY_FAIL && me.member && !me.busy -> faults++; me.busy = true };
			withdraw();
			me.busy = false
		:: atomic {
			preload();
			if
			:: PLANTED(MUTEX_FIRST) -> !me.busy; me.busy = true
			:: else
			fi
		};
			d_step { writer == NOBODY -> writer = s; clean = lvb_clean };
			atomic {
				!me.busy || PLANTED(MUTEX_FIRST) ->
				me.busy = true;
				was_member = me.member;
				if
				:: me.member && clean && lvb_ack == me.ack
				:: me.member && !(clean && lvb_ack == me.ack) ->
					follow();
					flush_followed();
					rounds = 2
				:: !me.member -> joining = true
				fi;
				clean = clean && joining
			};
			if
			:: joining ->
				load();
				if
				:: atomic { MAY_FAIL -> faults++; goto fail }
				:: d_step { introduce() }
				fi
			:: else
			fi;
			do
			:: d_step { rounds -> rounds-- }; broadcast()
			:: !rounds -> break
			od;
			atomic {
				if
				:: joining ->
					CHECK(the_first_powers_on, powered);
					me.serving = true;
					joining = false;
					check_tables()
				:: else
				fi
			};

			if
			:: skip /* a report */
			/* The servers are alike, so it is no loss that server 0 changes first. */
			:: atomic { changes < CHANGES && s <= changes -> changes++ };
				/* The liveness check, for which the broadcasts above will do. */
				if
				:: !broadcasting -> broadcast()
				:: else
				fi;
				atomic { log[length] = BIT(changes - 1); length++ };
				if
				:: d_step { MAY_FAIL -> faults++; length--; log[length] = 0 }
				:: flushed = length;
					follow();
					if
					:: atomic { MAY_FAIL -> faults++; goto fail }
					:: broadcast()
					fi
				fi
			fi;
			atomic {
				shown = shown | me.table;
				check_tables();
				committed = me.position
			};
			if
			:: atomic { broadcasting -> share(me.ack); release(1 - me.ack) }
			:: else
			fi;
			goto leave;

fail:			withdraw();
leave:			me.busy = false;
			d_step {
				if
				:: was_member -> lvb_clean = me.member; lvb_ack = me.ack
				:: else -> lvb_clean = lvb_clean || PLANTED(OUTSIDER_WRITES_LVB)
				fi;
				writer = NOBODY;
				reset()
			}
		od
	} unless {
		d_step {
			me.dying & 1 ->
			me.dying = me.dying & ~1;
			reset()
		}
	}
	od
}

proctype peer(byte s) {
	do
	:: {
end:		do
		:: d_step { !me.busy && (blocking[me.ack] & BIT(s)) -> me.busy = true };
			if
			:: atomic { MAY_FAIL -> faults++ };
				withdraw();
				me.busy = false
			:: if
				:: follow(); d_step { share(1 - me.ack) }
				:: d_step { share(1 - me.ack) }; follow()
				fi;
				d_step { release(me.ack); me.ack = 1 - me.ack; me.busy = false }
			fi
		od
	} unless {
		d_step { me.dying & 2 -> me.dying = me.dying & ~2 }
	}
	od
}

/* The DLM drops a server's locks only after that. */
inline fence() {
	me.serving = false;
	me.table = 0;
	me.position = 0;
	me.busy = false;
	me.dying = 3;
	drop_locks();
	if
	:: writer == s -> writer = NOBODY; lvb_clean = false
	:: else
	fi
}

proctype fault() {
	byte s;

end:	do
	:: atomic {
		MAY_FAIL ->
		faults++;
		select(s : 0 .. N - 1);
		fence();
		s = 0;
		/* The LVB is lost too if that server was the lock's master. */
		if
		:: writer == NOBODY -> lvb_clean = false
		:: skip
		fi
	}
	:: atomic {
		MAY_FAIL ->
		faults++;
		for (s : 0 .. N - 1) { fence() };
		lvb_clean = false;
		do
		:: length > flushed -> length--; log[length] = 0
		:: break
		od;
		flushed = length;
		committed = (committed < length -> committed : length);
		s = 0
	}
	od
}

init {
	byte s;

	atomic {
		for (s : 0 .. N - 1) { run worker(s); run peer(s) };
		run fault()
	}
}
