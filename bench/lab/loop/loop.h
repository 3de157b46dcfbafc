/* Starts the lab's parts and turns them, on one thread. */
#pragma once

#include "lab/base/lab.h"

/* `lab` is zeroed. Close it after a failure too. */
bool lab_open(struct lab *lab, const struct lab_options *options, bool with_phones,
              struct failure *failure);
void lab_close(struct lab *lab);
/* Receives, runs timers and sends. False once a signal has asked us to stop. */
bool lab_turn(struct lab *lab);
/* The registrations and attempts that are in progress. */
uint32_t lab_busy(const struct lab *lab);

/* Hands a padded message to the core or a phone. `connection` is NULL for UDP. */
void lab_deliver(struct lab *lab, struct text text, const struct tcp_key *ends,
                 struct tcp_connection *connection);
/* connections.c: starts the TCP that the core and the phones both accept. False for no memory. */
bool connections_init(struct lab *lab);
