/* The way of our news to systemd. sd_notify waits while the manager's queue is full, so a thread
 * of its own calls it. These are for the control thread, and do nothing with a NULL manager. */
#pragma once

struct service_manager;

/* NULL where no manager listens, or no thread is to be had; the second is logged. */
struct service_manager *service_manager_open(void);
/* `news` is one assignment, as "READY=1", of up to 511 bytes. While the manager does not read, a
 * later value of a variable takes the place of an earlier one. */
__attribute__((format(printf, 2, 3))) void service_manager_tell(struct service_manager *manager,
                                                                const char *news, ...);
/* Sends what is left, unless that takes over a second, and frees the manager. */
void service_manager_close(struct service_manager *manager);
