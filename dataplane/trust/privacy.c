#include "trust/privacy.h"

#define ANONYMOUS "\"Anonymous\" <sip:anonymous@anonymous.invalid>"

#define OF_DIVERSIONS (HEADERS(HISTORY_INFO) | HEADERS(DIVERSION) | HEADERS(CC_DIVERSION))

/* RFC 3323 4.1.1.3, which gateways spell in any case, with or without the name. */
static bool is_anonymous(const struct sip_name_addr *party)
{
    struct text name = sip_unquote(party->display);
    return (!name.length || text_equal_nocase(name, TEXT("anonymous"))) &&
           text_equal_nocase(party->uri.user, TEXT("anonymous")) &&
           text_equal_nocase(party->uri.host, TEXT("anonymous.invalid")) &&
           !party->uri.parameters.length &&
           party->parameters.length <= strlen(";tag=") + party->tag.length;
}

unsigned privacy_asked_by(const struct sip_message *message)
{
    unsigned asked = sip_privacy_of(message);
    bool is_new = message->is_request && !message->to.tag.length;
    if (asked & WITHHELD_IDENTITY && is_new && !is_anonymous(&message->from))
        asked |= PRIVACY_USER;
    return asked;
}

bool privacy_is_beyond(const struct sip_message *message, unsigned asked, unsigned possible)
{
    return message->is_request && asked & PRIVACY_CRITICAL &&
           asked & ~(possible | PRIVACY_CRITICAL | PRIVACY_NONE);
}

sip_header_set privacy_barred(unsigned privacy)
{
    sip_header_set barred = 0;
    if (privacy & WITHHELD_IDENTITY)
        barred |= TRUST_WITHHELD_FOR(WITHHELD_IDENTITY);
    if (privacy & WITHHELD_USER)
        barred |= TRUST_WITHHELD_FOR(WITHHELD_USER);
    if (privacy & WITHHELD_HISTORY)
        barred |= TRUST_WITHHELD_FOR(WITHHELD_HISTORY);
    return barred;
}

static bool is_private_entry(struct text entry, const void *unused)
{
    (void)unused;
    return sip_is_marked_private(entry);
}

void privacy_remove_private_entries(struct sip_edit *edit)
{
    for (sip_header_set rest = edit->message->head.present & OF_DIVERSIONS & ~edit->removed; rest;
         rest &= rest - 1)
        sip_edit_remove_values(edit, sip_header_set_first(rest), is_private_entry, NULL);
}

bool privacy_hide_from(struct sip_edit *edit, struct text tag)
{
    const struct sip_name_addr *from = &edit->message->from;
    if (is_anonymous(from))
        return false;
    struct builder *out = sip_edit_replace(edit, sip_value(edit->message, HEADER_FROM));
    put_string(out, tag.length ? ANONYMOUS ";tag=" : ANONYMOUS);
    put_text(out, tag);
    return true;
}

/* A public GRUU has its user's identity, and its "gr" has the device's (RFC 5627 3.1). */
bool privacy_spares_contact(const struct sip_message *message, const struct sip_name_addr *contact)
{
    struct text device, parameters = contact->parameters;
    if (message->status / 100 == 3)
        return true;
    if (sip_uri_parameter(&contact->uri, TEXT("gr"), &device))
        return !device.length;
    return memmem(parameters.data, parameters.length, "sfocus", strlen("sfocus")) &&
           sip_parameter_find(parameters, TEXT("isfocus"), NULL);
}

bool privacy_read_contacts(struct sip_edit *edit, struct sip_addresses *contacts)
{
    const struct sip_message *message = edit->message;
    struct sip_uri uri;
    if (sip_addresses_read(message, HEADER_CONTACT, contacts))
        return true;
    if (!sip_contact_uri(message, &uri))
        return false;
    const struct text none = {uri.text.data, 0};
    contacts->count = 1;
    contacts->items[0] = (struct sip_name_addr){uri.text, none, none, none, uri};
    bool is_bare = uri.text.data[-1] != '<';
    SIP_FOR_EACH_HEADER (header, message, HEADER_CONTACT) {
        struct text value = sip_header_value(message, header);
        if (header != sip_first(message, HEADER_CONTACT)) {
            sip_edit_replace(edit, sip_header_line(message, header));
            continue;
        }
        sip_edit_replace(edit, text_between(value.data, uri.text.data - !is_bare));
        put_text(sip_edit_replace(edit, text_between(text_end(uri.text), text_end(value))),
                 (struct text){">", !is_bare});
    }
    return true;
}
