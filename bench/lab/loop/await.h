/* Turning the lab until the proxy has done something. */
#pragma once

#include "lab/base/lab.h"

/* Until no registration or attempt is in progress, or a signal asks us to stop. */
void await_attempts(struct lab *lab);
/* Until `count` NOTIFYs have been accepted, or none has for a while: not every proxy subscribes. */
void await_notifications(struct lab *lab, uint64_t count);

/* Until the P-CSCF has connected to the policy server and the gateway, has ended each call at
 * them, or has ended the registrations' sessions too. If it does not, they note a fault and return
 * false. With neither server they return true at once. */
bool await_proxy_at_servers(struct lab *lab);
bool await_end_of_call_sessions(struct lab *lab);
bool await_end_of_all_sessions(struct lab *lab);
