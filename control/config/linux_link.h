/* A link as Linux has it set up, for an interface that shares it. */
#pragma once

#include <imsedge/base/failure.h>
#include <imsedge/policy/settings.h>

enum { LINK_ADDRESS_LIMIT = 64 };

struct linux_link {
    uint32_t mtu;
    /* In Linux's order, with a primary one first. None is link-local, temporary or on its way out.
     */
    uint32_t address_count;
    struct ip_prefix addresses[LINK_ADDRESS_LIMIT];
    /* The longest prefix first; then those of the main table; then the lowest metric. */
    struct link_routes routes[FAMILY_COUNT];
    bool has_more_routes[FAMILY_COUNT]; /* than there is room for */
};

/* Asks the kernel of this network namespace, which needs no privilege and changes nothing. A
 * failure says what is wrong with the link, and the cure. */
bool linux_link_read(struct linux_link *link, const char *name, struct failure *failure);
