#include <imsedge/policy/user_policy.h>

static bool is_name_character(char c)
{
    return (ascii_lower(c) >= 'a' && ascii_lower(c) <= 'z') || ascii_is_digit(c) || c == '-';
}

static bool is_word(struct text text)
{
    for (size_t i = 0; i < text.length; i++)
        if (!is_name_character(text.data[i]) && text.data[i] != '_')
            return false;
    return text.length > 0;
}

/* RFC 4412 3.1. */
bool priorities_add(char list[PRIORITY_LIST_SIZE], struct text value)
{
    struct text level = value, namespace = text_split(&level, '.');
    if (!is_word(namespace) || !is_word(level) || value.length >= PRIORITY_SIZE)
        return false;
    if (priorities_hold(list, value))
        return true;
    struct builder out = {list, strlen(list), PRIORITY_LIST_SIZE - 1, false};
    put_string(&out, out.length ? "," : "");
    put_text(&out, value);
    list[out.length] = 0;
    return !out.overflowed;
}

bool priorities_hold(const char *list, struct text value)
{
    for (struct text rest = text_of(list); rest.length;)
        if (text_equal_nocase(text_split(&rest, ','), value))
            return true;
    return false;
}

bool domain_copy(char domain[DOMAIN_NAME_SIZE], struct text name)
{
    if (!name.length || name.length >= DOMAIN_NAME_SIZE)
        return false;
    for (size_t i = 0; i < name.length; i++) {
        if (!is_name_character(name.data[i]) && name.data[i] != '.')
            return false;
        domain[i] = ascii_lower(name.data[i]);
    }
    domain[name.length] = 0;
    return true;
}
