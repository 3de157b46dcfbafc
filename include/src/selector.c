#include <imsedge/base/selector.h>

#include <imsedge/base/fingerprint.h>

enum { NAME_LIMIT = 256 };

/* Hashes of a name's user part, alone and with its host. They are equal where the host is of no
 * account. */
struct name_hashes {
    uint64_t user;
    uint64_t whole;
};

static struct text without_scheme(struct text name)
{
    struct text rest = name, scheme = text_split(&rest, ':');
    return text_equal_nocase(scheme, TEXT("sip")) || text_equal_nocase(scheme, TEXT("sips")) ||
                   text_equal_nocase(scheme, TEXT("tel"))
               ? rest
               : name;
}

static struct name_hashes hashes_of(struct text name)
{
    char storage[NAME_LIMIT];
    struct builder out = BUILDER_OVER(storage);
    struct text host = without_scheme(name), user = text_split(&host, '@');
    user = text_split(&user, ';');
    bool is_global = text_starts_with(user, TEXT("+")), is_number = true;
    for (size_t i = 0; is_number && i < user.length; i++) {
        if (ascii_is_digit(user.data[i]))
            put_text(&out, (struct text){&user.data[i], 1});
        else
            is_number = user.data[i] && strchr("+-.() ", user.data[i]);
    }
    if (is_number && out.length)
        user = builder_text(&out);
    uint64_t alone = XXH3_64bits(user.data, user.length);
    if ((is_number && is_global) || !host.length)
        return (struct name_hashes){alone, alone};
    size_t length = 0;
    for (; length < host.length && length < NAME_LIMIT && !strchr(";?>", host.data[length]);
         length++)
        storage[length] = ascii_lower(host.data[length]);
    return (struct name_hashes){alone, XXH3_64bits_withSeed(storage, length, alone)};
}

static uint64_t hash_of_call_id(struct text call_id)
{
    return XXH3_64bits(call_id.data,
                       call_id.length < CALL_ID_SHOWN ? call_id.length : CALL_ID_SHOWN);
}

void selector_init(struct selector *selector, struct text typed)
{
    typed = text_trim(typed);
    *selector = (struct selector){.is_everyone = !typed.length,
                                  .call_id = hash_of_call_id(typed),
                                  .whole_call_id = XXH3_64bits(typed.data, typed.length)};
    if (text_starts_with(typed, TEXT("<")) && text_end(typed)[-1] == '>')
        typed = text_between(typed.data + 1, text_end(typed) - 1);
    selector_add(selector, typed);
    selector->is_address = selector->address_count;
}

void selector_add(struct selector *selector, struct text alias)
{
    struct ip_address address;
    if (ip_parse(alias, &address)) {
        if (selector->address_count < SELECTOR_LIMIT && !selector_has_address(selector, &address))
            selector->addresses[selector->address_count++] = address;
    } else if (alias.length && selector->name_count < SELECTOR_LIMIT &&
               !selector_has_name(selector, alias)) {
        selector->names[selector->name_count++] = hashes_of(alias).whole;
    }
}

bool selector_has_name(const struct selector *selector, struct text name)
{
    if (!selector->name_count || !name.length)
        return false;
    struct name_hashes hashes = hashes_of(name);
    for (unsigned i = 0; i < selector->name_count; i++)
        if (selector->names[i] == hashes.user || selector->names[i] == hashes.whole)
            return true;
    return false;
}

bool selector_has_call_id(const struct selector *selector, struct text call_id)
{
    return call_id.length && selector->call_id == hash_of_call_id(call_id);
}

bool selector_names_call(const struct selector *selector, struct text call_id)
{
    return call_id.length &&
           (selector->whole_call_id == XXH3_64bits(call_id.data, call_id.length) ||
            selector->whole_call_id == hash_of_call_id(call_id));
}

bool selector_has_address(const struct selector *selector, const struct ip_address *address)
{
    for (unsigned i = 0; i < selector->address_count; i++)
        if (ip_equal(&selector->addresses[i], address))
            return true;
    return false;
}
