#include <imsedge/policy/border.h>

#include <stdlib.h>

#include <imsedge/base/fingerprint.h>

enum { DIGIT_LIMIT = 15 };

struct route_entry {
    uint64_t key;
    uint8_t realm;
};

bool peer_has_source(const struct border_peer *peer, const struct ip_address *address)
{
    for (uint32_t i = 0; i < peer->source_count; i++)
        if (ip_prefix_contains(&peer->sources[i], address))
            return true;
    return false;
}

unsigned peer_at(const struct ibcf_policy *policy, const struct ip_address *source)
{
    uint32_t low = 0, high = policy->source_count;
    while (low < high) {
        uint32_t middle = (low + high) / 2;
        const struct peer_source *one = &policy->sources[middle];
        if (ip_prefix_contains(&one->prefix, source))
            return one->realm;
        if (memcmp(&one->prefix.address, source, sizeof *source) < 0)
            low = middle + 1;
        else
            high = middle;
    }
    return 0;
}

static unsigned find(const struct route_table *table, uint64_t key)
{
    if (!table->count)
        return 0;
    struct index_search search = index_table_search(&table->index, fingerprint_mix(0, key));
    for (uint32_t index; (index = index_search_next(&search));)
        if (table->entries[index].key == key)
            return table->entries[index].realm;
    return 0;
}

static bool grow(struct route_table *table)
{
    uint32_t capacity = table->capacity ? 4 * table->capacity : 64;
    struct route_entry *entries = reallocarray(table->entries, capacity + 1, sizeof *entries);
    if (!entries)
        return false;
    table->entries = entries;
    table->capacity = capacity;
    index_table_destroy(&table->index);
    if (!index_table_init(&table->index, capacity))
        return false;
    for (uint32_t index = 1; index <= table->count; index++)
        index_table_insert(&table->index, fingerprint_mix(0, entries[index].key), index);
    return true;
}

static unsigned add(struct route_table *table, uint64_t key, unsigned realm)
{
    unsigned earlier = find(table, key);
    if (earlier || (table->count == table->capacity && !grow(table)))
        return earlier;
    table->entries[++table->count] = (struct route_entry){key, (uint8_t)realm};
    index_table_insert(&table->index, fingerprint_mix(0, key), table->count);
    return realm;
}

/* A name that a sender made to collide would only be routed as the one that it collides with. */
static uint64_t key_of_name(struct text name)
{
    char lower[DOMAIN_NAME_SIZE];
    size_t length = name.length < sizeof lower ? name.length : sizeof lower;
    for (size_t i = 0; i < length; i++)
        lower[i] = ascii_lower(name.data[i]);
    return XXH3_64bits(lower, length);
}

static struct text without_root(struct text name)
{
    name.length -= name.length && text_end(name)[-1] == '.';
    return name;
}

unsigned route_add_domain(struct route_table *table, struct text domain, unsigned realm)
{
    return add(table, key_of_name(without_root(domain)), realm);
}

unsigned peer_for_name(const struct ibcf_policy *policy, struct text name)
{
    unsigned realm = 0;
    for (name = without_root(name); !realm && name.length && name.length < DOMAIN_NAME_SIZE;
         text_split(&name, '.'))
        realm = find(&policy->domains, key_of_name(name));
    return realm;
}

unsigned peer_by_default(const struct ibcf_policy *policy)
{
    return find(&policy->domains, key_of_name(TEXT("*")));
}

bool name_is_in(struct text name, struct text domain)
{
    name = without_root(name);
    if (name.length < domain.length)
        return false;
    size_t start = name.length - domain.length;
    return (!start || name.data[start - 1] == '.') &&
           text_equal_nocase(text_skip(name, start), domain);
}

/* Four bits a digit, behind a mark that says whether there is a '+'. Returns how many digits. */
static size_t keys_of_number(struct text number, uint64_t keys[DIGIT_LIMIT + 1])
{
    bool is_global = text_starts_with(number, TEXT("+"));
    size_t length = 0;
    keys[0] = 1U + is_global;
    for (number = text_skip(number, is_global); length < number.length && length < DIGIT_LIMIT;
         length++)
        keys[length + 1] = keys[length] << 4 | ((uint8_t)number.data[length] & 15U);
    return length;
}

unsigned route_add_number(struct route_table *table, struct text number, unsigned realm)
{
    uint64_t keys[DIGIT_LIMIT + 1];
    size_t length = keys_of_number(number, keys);
    table->lengths |= 1U << length;
    return add(table, keys[length], realm);
}

/* The cache misses of all the lengths overlap. */
unsigned peer_for_prefix(const struct ibcf_policy *policy, struct text number, size_t *unmatched)
{
    uint64_t keys[DIGIT_LIMIT + 1] = {0};
    uint32_t lengths = policy->numbers.lengths & ((2U << keys_of_number(number, keys)) - 1);
    for (uint32_t rest = lengths; rest; rest &= rest - 1)
        index_table_prefetch(&policy->numbers.index, fingerprint_mix(0, keys[__builtin_ctz(rest)]));
    for (int length = DIGIT_LIMIT; length >= 0; length--) {
        unsigned realm = lengths >> length & 1 ? find(&policy->numbers, keys[length]) : 0;
        if (realm) {
            *unmatched = number.length - text_starts_with(number, TEXT("+")) - (size_t)length;
            return realm;
        }
    }
    return 0;
}

unsigned peer_for_number(const struct ibcf_policy *policy, struct text number)
{
    return peer_for_prefix(policy, number, &(size_t){0});
}

void ibcf_policy_release(struct ibcf_policy *policy)
{
    struct route_table *tables[] = {&policy->domains, &policy->numbers};
    for (size_t i = 0; i < LENGTH_OF(tables); i++) {
        free(tables[i]->entries);
        index_table_destroy(&tables[i]->index);
    }
    free(policy->peers);
    free(policy->sources);
    memset(policy, 0, sizeof *policy);
}

bool name_is_inside(const struct ibcf_policy *policy, struct text name)
{
    for (uint32_t i = 0; i < policy->inside_domain_count; i++)
        if (name_is_in(name, inside_domain(policy, i)))
            return true;
    return false;
}

bool address_is_inside(const struct ibcf_policy *policy, const struct ip_address *address)
{
    for (uint32_t i = 0; i < policy->inside_prefix_count; i++)
        if (ip_prefix_contains(&policy->inside_prefixes[i], address))
            return true;
    return false;
}

bool border_trusts(const struct ibcf_policy *policy, const struct ip_address *address)
{
    for (uint32_t i = 0; i < policy->core_prefix_count; i++)
        if (ip_prefix_contains(&policy->core_prefixes[i], address))
            return true;
    return false;
}
