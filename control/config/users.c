/* "pcscf.users" and "pcscf.priority": what is granted to some users, and by some dial strings. */
#include <stdlib.h>

#include <imsedge/base/wildcard.h>
#include <imsedge/base/written_number.h>

#include "config/advice.h"
#include "config/sections.h"
#include "config/user_key.h"

/* RFC 4412 9 and RFC 7135 give these namespaces the levels 0 to 4. */
static bool has_unknown_level(struct text value)
{
    static const char *const namespaces[] = {"ets", "wps", "q735", "esnet"};
    struct text namespace = text_split(&value, '.');
    for (size_t i = 0; i < LENGTH_OF(namespaces); i++)
        if (text_equal_nocase(namespace, text_of(namespaces[i])))
            return value.length != 1 || !text_to_number(value, 4, &(uint32_t){0});
    return false;
}

static bool read_priority_value(struct reader *reader, const yaml_node_t *node, unsigned position,
                                void *field)
{
    (void)position;
    if (has_unknown_level(reader_text(node)))
        return reader_refuse(reader, node, "a priority like wps.1: that namespace has 0 to 4");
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

static bool read_early_media(struct reader *reader, const yaml_node_t *node, const struct key *key,
                             void *field)
{
    struct user_policy *policy = field;
    policy->states_early_media = true;
    return read_flag(reader, node, key, &policy->early_media);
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

const struct key user_keys[] = {
    {"privileged_sender", read_stated_choice, IN_USER(privilege), .detail = privilege_names},
    {"private_traffic", read_stated_choice, IN_USER(private_traffic),
     .detail = private_traffic_names},
    {"private_network", read_domain, .offset = IN_USER(private_network)},
    {"priorities", read_priorities, .maximum = 64, .type = "list"},
    {"early_media", read_early_media, .offset = 0, .type = "flag"},
    {0},
};

#define A_USER "a private identity, an IMSI, a number with its plus, or a sip or tel URI"

/* As in a header: "Alice" <sip:alice@example.org>. */
static struct text without_brackets(struct text entry)
{
    const char *open = memchr(entry.data, '<', entry.length);
    if (!open || text_end(entry)[-1] != '>')
        return entry;
    return text_trim(text_between(open + 1, text_end(entry) - 1));
}

static bool put_uri_entry(struct builder *key, struct text entry)
{
    char padded[2 * DOMAIN_NAME_SIZE + SIP_PADDING] = {0};
    struct sip_uri uri;
    if (entry.length > sizeof padded - SIP_PADDING ||
        !sip_uri_parse((struct text){memcpy(padded, entry.data, entry.length), entry.length}, &uri))
        return false;
    if ((!sip_uri_is_sip(&uri) && uri.scheme != SCHEME_TEL) || !uri.user.length)
        return false;
    put_public_key(key, &uri);
    if (wildcard_is_in(uri.user))
        return true;
    if (uri.scheme == SCHEME_TEL && !put_number_key(&(struct builder){0}, &uri))
        return sip_uri_parameter(&uri, TEXT("phone-context"), NULL); /* RFC 3966 5.1.5 */
    return text_end(uri.user)[-1] != '*';
}

static bool put_number_entry(struct builder *key, struct text entry)
{
    struct written_number number;
    if (written_number_read(entry, &number) || !number.digits[0])
        return false;
    PUT(key, "+");
    put_string(key, number.digits);
    return true;
}

static bool put_private_entry(struct builder *key, struct text entry)
{
    for (size_t i = 0; i < entry.length; i++)
        if ((uint8_t)entry.data[i] <= ' ' || (uint8_t)entry.data[i] > '~' ||
            strchr("*<>,;\"", entry.data[i]))
            return false;
    put_private_key(key, entry);
    return entry.length && entry.data[0] != '@' && text_end(entry)[-1] != '@';
}

/* False if no identity could have this entry's key. */
static bool entry_key(const yaml_node_t *name, char storage[DOMAIN_NAME_SIZE])
{
    struct builder key = {.data = memset(storage, 0, DOMAIN_NAME_SIZE),
                          .capacity = DOMAIN_NAME_SIZE - 1};
    struct text entry = without_brackets(reader_text(name)), realm = entry;
    struct text user = text_split(&realm, '@');
    bool good;
    if (text_holds(user, ":"))
        good = put_uri_entry(&key, entry);
    else if (text_starts_with(entry, TEXT("+")) && user.length == entry.length)
        good = put_number_entry(&key, entry);
    else
        good = put_private_entry(&key, entry);
    return good && !key.overflowed;
}

/* Only a digest user's name can lack a realm, and a long one of digits is likely a number. */
static bool check_bare_name(struct reader *reader, const yaml_node_t *name, const char *key)
{
    enum { SHORTEST_NUMBER = 8 };
    if (strpbrk(key, "@:") || key[0] == '+' || text_is_imsi(text_of(key)))
        return true;
    if (!phones_may_use(reader->config, MECHANISM_DIGEST) &&
        !phones_may_use(reader->config, MECHANISM_DIGEST_TLS))
        return reader_refuse(reader, name, A_USER ". A private identity has an @ and a realm");
    if (text_is_digits(text_of(key)) && strlen(key) >= SHORTEST_NUMBER)
        reader_warn(reader, name, "this is taken for a digest user name. A number needs its plus");
    return true;
}

static bool read_user_policy(struct reader *reader, const yaml_node_t *node,
                             struct user_policy *policy)
{
    if (!read_section(reader, node, &(struct key){.keys = user_keys}, policy))
        return false;
    if (!reader_pair_count(node))
        return reader_fail(reader, node, "this entry says nothing. Give it a key, or remove it");
    if (policy->private_network[0] && policy->private_traffic == PRIVATE_NEVER)
        return reader_fail(reader, node,
                           "with private_traffic: never, a private_network has no effect");
    if (policy->private_network[0] && !policy->private_traffic)
        policy->private_traffic = PRIVATE_ALLOWED;
    return policy->private_traffic != PRIVATE_ALWAYS || policy->private_network[0] ||
           reader_fail(reader, node, "traffic that is always private needs a private_network");
}

static bool read_user(struct reader *reader, const yaml_node_t *name, const yaml_node_t *value,
                      void *field)
{
    struct configured_users *users = field;
    struct configured_user *user = &users->list[users->count++];
    if (!entry_key(name, user->identity))
        return reader_refuse(reader, name, A_USER);
    return check_bare_name(reader, name, user->identity) &&
           read_user_policy(reader, value, &user->policy);
}

/* Names the last entry that has this key. */
static bool refuse_repeated(struct reader *reader, const yaml_node_t *mapping, const char *key)
{
    char other[DOMAIN_NAME_SIZE];
    const yaml_node_pair_t *pair = mapping->data.mapping.pairs.top - 1;
    while (entry_key(reader_node(reader, pair->key), other) && strcmp(other, key) != 0)
        pair--;
    return reader_fail(reader, reader_node(reader, pair->key), "'%s' is given twice", key);
}

static int compare_users(const void *a, const void *b)
{
    return strcmp(((const struct configured_user *)a)->identity,
                  ((const struct configured_user *)b)->identity);
}

bool read_users(struct reader *reader, const yaml_node_t *node, const struct key *key, void *field)
{
    struct configured_users *users = field;
    size_t count = reader_pair_count(node);
    if (!(users->list = calloc(count + 1, sizeof *users->list)))
        return reader_fail(reader, node, "out of memory");
    if (!reader_mapping(reader, node, key, read_user, users))
        return false;
    qsort(users->list, count, sizeof *users->list, compare_users);
    for (size_t i = 1; i < count; i++)
        if (compare_users(&users->list[i - 1], &users->list[i]) == 0)
            return refuse_repeated(reader, node, users->list[i].identity);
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

#define DIAL_STRINGS_KEY \
    { \
        "dial_strings", read_dial_strings, \
            .maximum = PRIORITY_DIAL_STRING_LIMIT, .type = "mapping", \
            .detail = "a mapping of dial strings to priorities, like {\"*272\": ets.0}" \
    }

const struct key priority_keys[] = {
    DIAL_STRINGS_KEY,
    {"remove_ecn", read_flag, offsetof(struct priority_policy, remove_ecn), .preset = "false"},
    {0},
};

const struct key border_priority_keys[] = {DIAL_STRINGS_KEY, {0}};
