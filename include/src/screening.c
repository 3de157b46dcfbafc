#include <imsedge/policy/screening.h>

static size_t slot_of(struct text name)
{
    size_t hash = name.length;
    const size_t samples[] = {0, name.length / 2, name.length - 1};
    for (size_t i = 0; i < LENGTH_OF(samples); i++)
        hash = hash * 37 + (uint8_t)(name.data[samples[i]] | 0x20);
    return hash % NAME_SET_SLOTS;
}

static bool begins(struct text name, const struct header_name *start)
{
    for (size_t i = 0; i < start->length; i++)
        if (i == name.length || ascii_lower(name.data[i]) != start->text[i])
            return false;
    return true;
}

bool name_set_has(const struct name_set *set, struct text name)
{
    if (!name.length)
        return false;
    for (size_t slot = slot_of(name); set->slots[slot]; slot = (slot + 1) % NAME_SET_SLOTS) {
        const struct header_name *known = &set->names[set->slots[slot] - 1];
        if (known->length == name.length && begins(name, known))
            return true;
    }
    for (uint32_t i = 0; i < set->start_count; i++)
        if (begins(name, &set->starts[i]))
            return true;
    return false;
}

bool name_set_add(struct name_set *set, struct text pattern)
{
    bool is_start = pattern.length && text_end(pattern)[-1] == '*';
    pattern.length -= is_start;
    if (!is_start && name_set_has(set, pattern))
        return true;
    if (pattern.length >= HEADER_NAME_SIZE ||
        (is_start ? set->start_count == LENGTH_OF(set->starts)
                  : !pattern.length || set->count == LENGTH_OF(set->names)))
        return false;
    struct header_name *name =
        is_start ? &set->starts[set->start_count++] : &set->names[set->count++];
    for (name->length = 0; name->length < pattern.length; name->length++)
        name->text[name->length] = ascii_lower(pattern.data[name->length]);
    if (is_start)
        return true;
    size_t slot = slot_of(pattern);
    while (set->slots[slot])
        slot = (slot + 1) % NAME_SET_SLOTS;
    set->slots[slot] = (uint8_t)set->count;
    return true;
}
