// What the stages hand to one another.

// The PCIe port: 192 on a Tofino 1 with two pipes, 320 with four, 0 on Tofino 2.
#ifndef P4CERT_CPU_PORT
#if __TARGET_TOFINO__ == 2
#define P4CERT_CPU_PORT 0
#else
#define P4CERT_CPU_PORT 192
#endif
#endif

const p4cert_port_t CPU_PORT = P4CERT_CPU_PORT;

// Every packet reaches egress behind one of the two headers below.
const bit<8> PATH_DATA    = 0;
const bit<8> PATH_REQUEST = 1; // the agent's request for a report
const bit<8> PATH_MIRROR  = 2;

header bridge_t {
    bit<8>  path;
    bit<4>  pad;
    p4cert_port_t  ingress_port;
    p4cert_class_t class;
}

const bit<32> BRIDGE_BYTES = 3;

// The mirror session must cut its copies to this header's 19 bytes.
header mirrored_t {
    bit<8>  path;
    bit<32> node;
    bit<16> ingress_port;
    bit<16> egress_port;
    bit<8>  queue;
    bit<24> occupancy;
    bit<48> time_ns;
}

const MirrorType_t MIRROR_REPORT  = 1;
const MirrorId_t   REPORT_SESSION = 100; // Tofino 2 has only 256

// A longer extension header is left unparsed, for want of room.
header extension_data_t {
    varbit<192> data;
}

struct ingress_headers_t {
    packet_out_t   packet_out;
    bridge_t       bridge;
    ethernet_t     ethernet;
    vlan_t         vlan;
    vlan_t         inner_vlan;
    arp_t          arp;
    ipv4_t         ipv4;
    ipv4_options_t ipv4_options;
    ipv6_t         ipv6;
    solicitation_t solicitation;
    EXTENSIONS(EXTENSION_HEADERS)
    ports_t        ports;
}

struct ingress_metadata_t {
    p4cert_t   p4cert;
    settings_t settings;
    // The frame holds all of Ethernet, its tags, and ARP or the IP header.
    bool       sound;
    bool       discovery;
    // The IPv4 checksum, less the words that the pipeline changes.
    bit<16>    residual;
}

struct egress_headers_t {
    bridge_t    bridge;
    mirrored_t  mirrored;
    packet_in_t packet_in;
    ethernet_t  report_ethernet;
    ipv4_t      report_ipv4;
    udp_t       report_udp;
    report_t    report;
}

struct egress_metadata_t {
    int_config_t config;
    MirrorId_t   session;
    mirrored_t   reading;
    // The present, and one interval ago, in steps of 1,024 ns that pass for microseconds. They wrap.
    int<32>      now;
    int<32>      horizon;
}
