#include "config/device_options.h"

#include "sip/uri.h"

bool read_backup_device(struct reader *reader, const yaml_node_t *node, const struct key *key,
                        void *field)
{
    struct device_name *backup = field;
    (void)key;
    if (!device_name_parse(reader_text(node), backup) || backup->kind != DEVICE_PCI)
        return reader_refuse(reader, node, "a NIC's port, like pci:0000:3b:00.1");
    return true;
}

/* The rest is for the driver to judge. */
static bool is_argument_list(struct text text)
{
    if (!text.length || text.length >= DEVICE_ARGUMENTS_SIZE ||
        !memchr(text.data, '=', text.length))
        return false;
    for (size_t i = 0; i < text.length; i++)
        if (!charset_has(&sip_visible_chars, text.data[i]))
            return false;
    return true;
}

bool read_device_arguments(struct reader *reader, const yaml_node_t *node, const struct key *key,
                           void *field)
{
    struct text text = reader_text(node);
    (void)key;
    if (!is_argument_list(text))
        return reader_refuse(reader, node, "NAME=VALUE,NAME=VALUE with no spaces, up to 255 bytes");
    memcpy(field, text.data, text.length);
    return true;
}

static bool suits_kind(struct reader *reader, const yaml_node_t *node,
                       const struct interface_settings *interface)
{
    const struct device_options *options = &interface->device_options;
    enum device_kind kind = interface->device.kind;
    if (options->backup.target[0] && kind != DEVICE_PCI)
        return reader_fail(reader, node,
                           "backup_device is for a pci device. Bond Linux's links in Linux, and "
                           "name the bond");
    if (options->arguments[0] && (kind == DEVICE_AF_PACKET || kind == DEVICE_MEMIF))
        return reader_fail(reader, node,
                           "device_arguments are for DPDK's drivers: pci, af_xdp and tap");
    if (options->checksum_offload == CHECKSUM_ALWAYS && kind != DEVICE_PCI && kind != DEVICE_TAP)
        return reader_fail(reader, node,
                           "this kind of device has no checksum offload. Leave the key out");
    return true;
}

static bool are_alike(const struct device_options *a, const struct device_options *b)
{
    return device_name_equal(&a->backup, &b->backup) && strcmp(a->arguments, b->arguments) == 0 &&
           a->checksum_offload == b->checksum_offload;
}

static bool backs_up_with(const struct interface_settings *interface,
                          const struct device_name *device)
{
    const struct device_name *backup = &interface->device_options.backup;
    return backup->target[0] && device_name_equal(backup, device);
}

bool check_device_options(struct reader *reader, const yaml_node_t *node,
                          const struct interface_settings *interface)
{
    if (!suits_kind(reader, node, interface))
        return false;
    if (backs_up_with(interface, &interface->device))
        return reader_fail(reader, node, "device and backup_device are the same");
    for (const struct interface_settings *other = reader->config->settings.interfaces;
         other < interface; other++) {
        if (device_name_equal(&other->device, &interface->device)) {
            if (!are_alike(&other->device_options, &interface->device_options))
                return reader_fail(reader, node,
                                   "'%s' has the same device, so give both the same backup_device, "
                                   "device_arguments and checksum_offload",
                                   other->name);
        } else if (backs_up_with(interface, &other->device) ||
                   backs_up_with(other, &interface->device) ||
                   backs_up_with(other, &interface->device_options.backup)) {
            return reader_fail(reader, node,
                               "'%s' uses one of its ports. A backup_device serves one device",
                               other->name);
        }
    }
    return true;
}
