/* The readiness protocol of systemd, which is one datagram and needs no library. */
#pragma once

/* Does nothing where there is no manager. */
void service_manager_tell(const char *state);
