/* What sharing needs of the host, asked without disturbing a node that runs. Each failure names its
 * cure. */
#pragma once

#include <imsedge/base/failure.h>
#include <imsedge/policy/settings.h>

/* Whether our ports on the shared links are free. */
bool sharing_check_ports(const struct settings *settings, struct failure *failure);
/* Whether nftables would take our tables. */
bool sharing_check_fence(const struct settings *settings, struct failure *failure);
/* Fails if Linux has one of our addresses on an af_packet link that is not shared, where it would
 * reset our connections and refuse our datagrams. */
bool sharing_check_other_links(const struct settings *settings, struct failure *failure);
