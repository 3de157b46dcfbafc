/* "pcscf.users" and "pcscf.priority": what is granted to some users, and by some dial strings. */
#include <stdlib.h>

#include "config/sections.h"

static bool read_priority_value(struct reader *reader, const yaml_node_t *node, unsigned position,
                                void *field)
{
    (void)position;
    return priorities_add(field, reader_text(node)) ||
           reader_refuse(reader, node, "a priority like wps.1, in a list of up to 255 bytes");
}

static bool read_priorities(struct reader *reader, const yaml_node_t *node, const struct key *key,
                            void *field)
{
    struct user_policy *policy = field;
    policy->states_priorities = true;
    return reader_list(reader, node, key, read_priority_value, policy->priorities);
}

/* Both of these enumerations start with a value for "not stated". */
bool read_stated_choice(struct reader *reader, const yaml_node_t *node, const struct key *key,
                        void *field)
{
    if (!read_choice(reader, node, key, field))
        return false;
    ++*(uint32_t *)field;
    return true;
}

static const char *const privilege_names[] = {"never", "private", "always", NULL};
const char *const private_traffic_names[] = {"never", "allowed", "always", NULL};

#define IN_USER(member) offsetof(struct user_policy, member)

static const struct key user_keys[] = {
    {"privileged_sender", read_stated_choice, IN_USER(privilege), .detail = privilege_names},
    {"private_traffic", read_stated_choice, IN_USER(private_traffic),
     .detail = private_traffic_names},
    {"private_network", read_domain, .offset = IN_USER(private_network)},
    {"priorities", read_priorities, .maximum = 64},
    {"early_media", read_flag, .offset = IN_USER(early_media)},
    {0},
};

static bool read_user(struct reader *reader, const yaml_node_t *name, const yaml_node_t *value,
                      void *field)
{
    struct configured_users *users = field;
    struct configured_user *user = &users->list[users->count++];
    struct text identity = reader_text(name);
    bool good = identity.length && identity.length < sizeof user->identity;
    for (size_t i = 0; good && i < identity.length; i++)
        good = (user->identity[i] = identity.data[i]) > ' ';
    if (!good)
        return reader_refuse(reader, name, "a private identity, or the URI of a public one");
    if (!read_section(reader, value, &(struct key){.detail = user_keys}, &user->policy))
        return false;
    if (user->policy.private_network[0] && !user->policy.private_traffic)
        user->policy.private_traffic = PRIVATE_ALLOWED;
    return user->policy.private_traffic != PRIVATE_ALWAYS || user->policy.private_network[0] ||
           reader_fail(reader, value, "traffic that is always private needs a private_network");
}

static int compare_users(const void *a, const void *b)
{
    return strcmp(((const struct configured_user *)a)->identity,
                  ((const struct configured_user *)b)->identity);
}

bool read_users(struct reader *reader, const yaml_node_t *node, const struct key *key, void *field)
{
    struct configured_users *users = field;
    size_t count = node->type == YAML_MAPPING_NODE
                       ? (size_t)(node->data.mapping.pairs.top - node->data.mapping.pairs.start)
                       : 0;
    if (!(users->list = calloc(count + 1, sizeof *users->list)))
        return reader_fail(reader, node, "out of memory");
    if (!reader_mapping(reader, node, key, read_user, users))
        return false;
    qsort(users->list, count, sizeof *users->list, compare_users);
    for (size_t i = 1; i < count; i++)
        if (compare_users(&users->list[i - 1], &users->list[i]) == 0)
            return reader_fail(reader, node, "'%s' is given twice", users->list[i].identity);
    return true;
}

static bool read_dial_string(struct reader *reader, const yaml_node_t *name,
                             const yaml_node_t *value, void *field)
{
    struct priority_policy *policy = field;
    struct priority_dial_string *one = &policy->dial_strings[policy->dial_string_count++];
    if (!reader_dial_string(reader, name, one->prefix))
        return false;
    for (const struct priority_dial_string *other = policy->dial_strings; other < one; other++)
        if (strcmp(other->prefix, one->prefix) == 0)
            return reader_fail(reader, name, "this dial string is given twice");
    return reader_list(reader, value, &(struct key){.minimum = 1, .maximum = 8},
                       read_priority_value, one->priorities);
}

static bool read_dial_strings(struct reader *reader, const yaml_node_t *node, const struct key *key,
                              void *field)
{
    return reader_mapping(reader, node, key, read_dial_string, field);
}

static const struct key priority_keys[] = {
    {"dial_strings", read_dial_strings, .maximum = PRIORITY_DIAL_STRING_LIMIT,
     .detail = "a mapping of dial strings to priorities, like {\"*272\": ets.0}"},
    {"remove_ecn", read_flag, .offset = offsetof(struct priority_policy, remove_ecn)},
    {0},
};

bool read_priority(struct reader *reader, const yaml_node_t *node, const struct key *key,
                   void *field)
{
    (void)key;
    return read_section(reader, node, &(struct key){.detail = priority_keys}, field);
}

bool read_dial_strings_section(struct reader *reader, const yaml_node_t *node,
                               const struct key *key, void *field)
{
    const struct key keys[] = {priority_keys[0], {0}};
    (void)key;
    return read_section(reader, node, &(struct key){.detail = keys}, field);
}
