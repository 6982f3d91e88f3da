/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * The protocol of Documentation/dev/cluster-protocol.md, for spin. Servers 0 and 1 each serve one
 * command, a fence or a report, and the victim writes through all three. At any step one server is
 * cut off, and at any later one it is fenced; a death is the two at once.
 */
#include "common.pml"

#define N 3
#define NOBODY N

byte log, acknowledged;		/* how many fences the file has, and how many anyone has shown */
byte table[N];			/* how many each server has applied */
bool running[N], draining[N];	/* the victim's write is in its backend; it holds the drain lock */
bool cut[N], dead[N];

byte writer = NOBODY;		/* the writer lock, and below, its LVB */
bool clean = true;
bit phase;

/* Each array has an element for each server and each of the two ack locks: [2 * server + lock]. */
bool holds[2 * N];		/* the server holds the lock in shared mode */
bool blocking[2 * N];		/* it has a blocking callback pending for the lock */
bit ack_lock[N];			/* which ack lock each server takes for the current one */
bool busy[N];			/* the server's own mutex */

hidden byte no_old_table, no_write_outlives_its_fence;

#define HELD(s, b) holds[2 * (s) + (b)]
#define OTHERS(s, b) (HELD((s + 1) % N, b) || HELD((s + 2) % N, b))
#define DLM(s) !cut[s]

inline catch_up(s) {
	atomic {
		table[s] = log;
		draining[s] = draining[s] || (running[s] && log > 0 && !PLANTED(NO_DRAIN))
	}
}

inline take(s, b) {
	atomic { DLM(s) -> HELD(s, b) = true; blocking[2 * s + (b)] = false }
}

/*
 * Each peer that holds the current ack lock gets a blocking callback, and acknowledges by moving to
 * the other ack lock. The writer itself need not hold either.
 */
inline broadcast(s) {
	do
	:: atomic { DLM(s) && HELD((s + 1) % N, ack_lock[s]) &&
		!blocking[2 * ((s + 1) % N) + ack_lock[s]] ->
		blocking[2 * ((s + 1) % N) + ack_lock[s]] = true }
	:: atomic { DLM(s) && HELD((s + 2) % N, ack_lock[s]) &&
		!blocking[2 * ((s + 2) % N) + ack_lock[s]] ->
		blocking[2 * ((s + 2) % N) + ack_lock[s]] = true }
	:: atomic { DLM(s) && !OTHERS(s, ack_lock[s]) ->
		HELD(s, ack_lock[s]) = false; blocking[2 * s + ack_lock[s]] = false;
		ack_lock[s] = 1 - ack_lock[s]; break }
	od
}

proctype command(byte s) {
	byte shown;

	{
		atomic { DLM(s) && writer == NOBODY -> writer = s };
		atomic { !busy[s] -> busy[s] = true };
		if
		:: (!clean || phase != ack_lock[s]) && !PLANTED(NO_REPAIR) ->
			catch_up(s);
			broadcast(s);
			if
			:: !PLANTED(ONE_BROADCAST) -> broadcast(s)
			:: else
			fi
		:: else
		fi;
		if
		:: log++;
			catch_up(s);
			acknowledged = (PLANTED(EARLY_GOOD) -> log : acknowledged);
			broadcast(s)
		:: skip /* a report */
		fi;
		atomic {
			shown = table[s];
			acknowledged = (shown > acknowledged -> shown : acknowledged);
			busy[s] = false
		};
		if
		:: !HELD(s, ack_lock[s]) && !PLANTED(NO_ACK_LOCK) -> take(s, ack_lock[s])
		:: else
		fi;
		atomic { DLM(s) -> clean = true; phase = ack_lock[s]; writer = NOBODY };
		atomic { DLM(s) && (!shown || !(draining[0] || draining[1] || draining[2])) ->
			/* The key is seen gone. */
			CHECK(no_write_outlives_its_fence,
			      !shown || !(running[0] || running[1] || running[2])) }
	} unless { dead[s] }
}

proctype peer(byte s) {
	{
end:		do
		:: atomic { !busy[s] && blocking[2 * s + ack_lock[s]] -> busy[s] = true };
			if
			:: catch_up(s); take(s, 1 - ack_lock[s])
			:: take(s, 1 - ack_lock[s]); catch_up(s)
			fi;
			atomic { DLM(s) ->
				HELD(s, ack_lock[s]) = false; blocking[2 * s + ack_lock[s]] = false;
				ack_lock[s] = 1 - ack_lock[s]; busy[s] = false }
		od
	} unless { dead[s] }
}

/* The gate takes no lock, and goes on while its server is cut off. */
proctype victim(byte s) {
	if
	:: atomic { !dead[s] -> CHECK(no_old_table, table[s] >= acknowledged);
		running[s] = !table[s] };
		atomic { running[s] = false; draining[s] = draining[s] && cut[s] && !dead[s] }
	:: dead[s]
	fi
}

proctype fault() {
	byte s;

	atomic { select(s : 0 .. N - 1); cut[s] = true };
	/* Recovery waits for the fence, and then drops the server's locks. */
	atomic {
		dead[s] = !PLANTED(NO_FENCING);
		running[s] = running[s] && !dead[s];
		HELD(s, 0) = false;
		HELD(s, 1) = false;
		draining[s] = false;
		if
		:: writer == s -> writer = NOBODY; clean = false
		:: else
		fi
	}
}

init {
	byte s;

	atomic {
		for (s : 0 .. N - 1) { HELD(s, 0) = true; run peer(s); run victim(s) };
		run command(0); run command(1); run fault()
	}
}
