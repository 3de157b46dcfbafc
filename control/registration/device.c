/* What a REGISTER says about the device that sent it. The Contact's URI is never used: its user
 * part comes and goes, and behind a NAT its address means nothing. */
#include "registration/internal.h"

/* TS 24.229 F.4.2. A name in the Via shows nothing, and is taken for the worse case. */
bool device_is_behind_nat(const struct exchange *exchange)
{
    return interface_of(exchange)->nat == NAT_ASSUME ||
           !sip_via_is_from(&exchange->request->via, &exchange->query->source.address);
}

/* Detection cannot see a NAT whose public address the phone has put into its Via. */
bool address_may_be_shared(const struct interface_settings *interface)
{
    return interface->nat == NAT_DETECT || interface->nat == NAT_ASSUME;
}

static struct text contact_parameter(const struct sip_message *request, struct text name)
{
    struct sip_name_addr contact;
    struct text value = TEXT("");
    if (sip_address_first(request, HEADER_CONTACT, &contact))
        sip_parameter_find(contact.parameters, name, &value);
    return value;
}

/* RFC 5626 6: a reg-id counts only with an instance, and "outbound" in Supported. */
uint32_t device_flow_number(const struct sip_message *request)
{
    uint32_t number = 0;
    if (sip_lists_token(request, HEADER_SUPPORTED, TEXT("outbound")) &&
        contact_parameter(request, TEXT("+sip.instance")).length)
        text_to_number(contact_parameter(request, TEXT("reg-id")), INT32_MAX, &number);
    return number;
}

uint64_t device_with_esp(const struct sip_message *request)
{
    return (uint64_t)sip_registers_for_emergency(request) << 32 | device_flow_number(request);
}

/* A phone that names itself keeps its registration, and so its token and its dialogs, when it
 * authenticates from another port or connection. One that does not is where it sends from. */
uint64_t device_of(const struct exchange *exchange, struct text private_identity)
{
    const struct query *query = exchange->query;
    const struct sip_message *request = exchange->request;
    if (!private_identity.length)
        return (uint64_t)query->connection << 16 | query->source.port;
    struct text instance = contact_parameter(request, TEXT("+sip.instance"));
    return fingerprint_text(&exchange->registry->key, device_with_esp(request),
                            instance.length ? instance : request->call_id);
}
