/* "ctl release": the operator's way to TS 24.229 5.2.8.1. */
#include "admin/reports.h"

enum { INDEXES_PER_PAGE = 20000, USER_SIZE_LIMIT = 1024 };

/* An address, a private identity, or the URI of a public one. */
struct user {
    struct text text;
    bool is_address;
    bool is_uri;
    struct ip_address address;
    struct sip_uri uri;
};

static bool is_users(const struct registration *registration, const struct user *user)
{
    if (user->is_address)
        return ip_equal(&user->address, &registration->phone.address);
    for (uint32_t i = 0;
         user->is_uri && registration->profile && i < registration->profile->identity_count; i++)
        if (sip_uri_equals_text(&user->uri, registration->profile->identities[i].uri))
            return true;
    return text_equal(user->text, text_of(registration->private_identity));
}

json_t *release_user(struct node *node, const json_t *request)
{
    struct registrar *registrar = &node->control.registrar;
    const json_t *named = json_object_get(request, "user");
    char storage[USER_SIZE_LIMIT + SIP_PADDING] = {0};
    struct user user = {.text = {storage, json_string_length(named)}};
    if (!user.text.length || user.text.length > USER_SIZE_LIMIT)
        return json_pack("{ss}", "error", "release needs a user of up to 1,024 bytes");
    memcpy(storage, json_string_value(named), user.text.length);
    user.is_address = ip_parse(user.text, &user.address);
    user.is_uri = sip_uri_parse(user.text, &user.uri);

    uint32_t index = (uint32_t)json_integer_value(json_object_get(request, "cursor")),
             highest = registrar->registrations.highest;
    int phones = 0;
    for (unsigned looked = 0; index <= highest && looked < INDEXES_PER_PAGE; looked++, index++) {
        const struct registration *registration = registrar_at(registrar, index);
        if (!registration || !registration->is_published || !is_users(registration, &user))
            continue;
        if (!registrar_release(registrar, registration))
            break; /* the next page starts with it */
        phones++;
    }
    return json_pack("{si so*}", "phones", phones, "next",
                     index <= highest ? json_integer(index) : NULL);
}
