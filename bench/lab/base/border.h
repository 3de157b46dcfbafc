/* With --border the proxy is an IBCF. Each phone then stands for a caller, a P-CSCF and an S-CSCF
 * of the hidden network, and the far end for an untrusted peer. */
#pragma once

#include "lab/base/lab.h"

enum { BORDER_OWN_VIAS = 3, BORDER_OWN_ROUTES = 2 };

/* Templates. $e is the method, and $b the IBCF. */
extern const char border_invite[];
extern const char border_vias[];
extern const char border_trailer[];

/* These return NULL where the IBCF has done its work. */
const char *border_fault_outside(const struct sip_message *request);
const char *border_fault_inside(const struct sip_message *response);
