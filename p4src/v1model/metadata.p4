// What the stages hand to one another.

// A report about a data packet is built from a clone, which keeps only the
// metadata in this field list.
const bit<8>  REPORT_FIELDS  = 1;
const bit<32> REPORT_SESSION = 500;

// Start BMv2 with --cpu-port 510.
const p4cert_port_t CPU_PORT = 510;

// A report's domain-specific metadata, in bytes.
header totals_t {
    bit<64> admitted;
    bit<64> tail_dropped;
}

header extension_data_t {
    varbit<16320> data;
}

struct headers_t {
    packet_out_t   packet_out;
    packet_in_t    packet_in;
    reading_t      reading;
    ethernet_t     report_ethernet;
    ipv4_t         report_ipv4;
    udp_t          report_udp;
    report_t       report;
    totals_t       report_totals;
    ethernet_t     ethernet;
    p4cert_tag_t   tag;
    vlan_t         vlan;
    vlan_t         inner_vlan;
    arp_t          arp;
    ipv4_t         ipv4;
    ipv4_options_t ipv4_options;
    ipv6_t         ipv6;
    solicitation_t solicitation;
    EXTENSIONS(EXTENSION_HEADERS)
    udp_t          int_udp;
    int_shim_t     int_shim;
    int_md_t       int_md;
    int_hop_t      int_hop;
    int_stack_t    int_stack;
    ports_t        ports;
}

struct metadata_t {
    // It has the queue that the packet joins or asks about.
    p4cert_t p4cert;
    // The frame holds all of Ethernet, its tags, and ARP or the IP header.
    bool sound;

    // The INT bytes that a neighbouring switch added to the packet.
    bit<16> int_bytes;
    // The bytes that join the queue: zero for a question or a shed packet.
    bytes_t arrival;
    bool    dropped;

    // The queue, after the packet has joined.
    bit<1>  virtual;
    bytes_t depth;
    bit<64> peak_millibits;
    @field_list(REPORT_FIELDS) bit<64> admitted;
    @field_list(REPORT_FIELDS) bit<64> tail_dropped;
    @field_list(REPORT_FIELDS) bit<48> time_us;

    // The rest of a report.
    bool is_report;
    @field_list(REPORT_FIELDS) p4cert_port_t  port;
    @field_list(REPORT_FIELDS) p4cert_class_t class;
    @field_list(REPORT_FIELDS) bit<32> node;
    @field_list(REPORT_FIELDS) bit<22> sequence;
    @field_list(REPORT_FIELDS) p4cert_port_t ingress_port;
    @field_list(REPORT_FIELDS) bit<24> occupancy;
    @field_list(REPORT_FIELDS) bit<16> reported_int_bytes; // 0: the report quotes no hops
}
