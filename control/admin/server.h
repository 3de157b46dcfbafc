/* Serves the admin socket from the control loop. */
#pragma once

#include "node.h"

/* NULL on failure. */
struct admin *admin_start(struct node *node, struct failure *failure);
void admin_stop(struct admin *admin);
