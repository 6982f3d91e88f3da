/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * The protocol of Documentation/dev/cluster-protocol.md, for spin. Servers 0 and 1 each serve one
 * command, a fence or a report, and the victim writes through all three. At any step one server is
 * cut off, and at any later one it is fenced; a death is the two at once.
 *
 * Each of NO_DRAIN, NO_REPAIR, ONE_RING, NO_LISTENING, EARLY_GOOD and NO_FENCING plants a fault.
 */
#define N 3
#define NOBODY N

byte log, acknowledged;		/* how many fences the file has, and how many anyone has shown */
byte table[N];			/* how many each server has applied */
bool running[N], draining[N];	/* the victim's write is in its backend; it holds the drain lock */
bool cut[N], dead[N];

byte writer = NOBODY;		/* the writer lock, and its value block */
bool clean = true;
bit phase;

bool holds[2 * N], called[2 * N]; /* [2 * server + bell]: held shared; someone has asked for it */
bit bell[N];
bool busy[N];			/* the server's own mutex */

#define HELD(s, b) holds[2 * (s) + (b)]
#define OTHERS(s, b) (HELD((s + 1) % N, b) || HELD((s + 2) % N, b))
#define DLM(s) !cut[s]

inline catch_up(s) {
	atomic {
		table[s] = log;
#ifndef NO_DRAIN
		draining[s] = draining[s] || (running[s] && log > 0)
#endif
	}
}

inline take(s, b) {
	atomic { DLM(s) -> HELD(s, b) = true; called[2 * s + (b)] = false }
}

/* Everyone who holds our bell is called, and moves to the other. The writer needs neither. */
inline ring(s) {
	do
	:: atomic { DLM(s) && HELD((s + 1) % N, bell[s]) && !called[2 * ((s + 1) % N) + bell[s]] ->
		called[2 * ((s + 1) % N) + bell[s]] = true }
	:: atomic { DLM(s) && HELD((s + 2) % N, bell[s]) && !called[2 * ((s + 2) % N) + bell[s]] ->
		called[2 * ((s + 2) % N) + bell[s]] = true }
	:: atomic { DLM(s) && !OTHERS(s, bell[s]) ->
		HELD(s, bell[s]) = false; called[2 * s + bell[s]] = false;
		bell[s] = 1 - bell[s]; break }
	od
}

proctype command(byte s) {
	byte shown;

	{
		atomic { DLM(s) && writer == NOBODY -> writer = s };
		atomic { !busy[s] -> busy[s] = true };
#ifndef NO_REPAIR
		if
		:: !clean || phase != bell[s] ->
			catch_up(s);
			ring(s);
#ifndef ONE_RING
			ring(s)
#endif
		:: else
		fi;
#endif
		if
		:: log++;
			catch_up(s);
#ifdef EARLY_GOOD
			acknowledged = log;
#endif
			ring(s)
		:: skip /* a report */
		fi;
		atomic {
			shown = table[s];
			acknowledged = (shown > acknowledged -> shown : acknowledged);
			busy[s] = false
		};
#ifndef NO_LISTENING
		if
		:: !HELD(s, bell[s]) -> take(s, bell[s])
		:: else
		fi;
#endif
		atomic { DLM(s) -> clean = true; phase = bell[s]; writer = NOBODY };
		atomic { DLM(s) && (!shown || !(draining[0] || draining[1] || draining[2])) ->
			/* The key is seen gone. */
			assert(!shown || !(running[0] || running[1] || running[2])) }
	} unless { dead[s] }
}

proctype peer(byte s) {
	{
end:		do
		:: atomic { !busy[s] && called[2 * s + bell[s]] -> busy[s] = true };
			if
			:: catch_up(s); take(s, 1 - bell[s])
			:: take(s, 1 - bell[s]); catch_up(s)
			fi;
			atomic { DLM(s) ->
				HELD(s, bell[s]) = false; called[2 * s + bell[s]] = false;
				bell[s] = 1 - bell[s]; busy[s] = false }
		od
	} unless { dead[s] }
}

/* The gate takes no lock, and goes on while its server is cut off. */
proctype victim(byte s) {
	if
	:: atomic { !dead[s] -> assert(table[s] >= acknowledged); running[s] = !table[s] };
		atomic { running[s] = false; draining[s] = draining[s] && cut[s] && !dead[s] }
	:: dead[s]
	fi
}

proctype fault() {
	byte s;

	atomic { select(s : 0 .. N - 1); cut[s] = true };
	/* Recovery waits for the fence, and then drops the server's locks. */
	atomic {
#ifndef NO_FENCING
		dead[s] = true;
		running[s] = false;
#endif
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
