/* The P-CSCF as a subscriber to reg-event (TS 24.229 5.2.3 and 5.2.4). It belongs to the control
 * thread. */
#pragma once

#include "registration/registry.h"

/* For a registry's `subscriptions`. */
extern const struct subscription_hooks regevent_hooks;

/* "none", "pending" or "active". */
const char *subscription_state_name(const struct registration *registration);
