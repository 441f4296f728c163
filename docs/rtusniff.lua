-- Has Wireshark decode the frames in an rtusniff capture that its Modbus RTU dissector leaves alone: see wireshark.md.
-- It hands them to the Modbus/TCP dissector, which takes their direction from the ports, under a made-up header.
local plugin = Proto("rtusniff", "rtusniff")
local protocol, payload = Field.new("exported_pdu.prot_name"), Field.new("exported_pdu.exported_pdu")
local told_by_length = { [1] = true, [2] = true, [3] = true, [4] = true, [15] = true, [16] = true }

function plugin.dissector(_, packet, tree)
    local name, bytes = protocol(), payload()
    if not name or name.value ~= "mbrtu" or not bytes or bytes.len < 4 then return end
    local frame = bytes.range:bytes()
    local unit, code = frame:get_index(0), frame:get_index(1)
    local may_be_either = code <= 2 and frame:len() == 8 -- a request for bits, or a reply with 17 to 24
    if unit ~= 0 and not may_be_either and (told_by_length[code] or code >= 128) then return end
    local message = ByteArray.new(string.format("00000000%04x", frame:len() - 2)) .. frame:subset(0, frame:len() - 2)
    Dissector.get("mbtcp"):call(message:tvb("As Modbus/TCP"), packet, tree)
    packet.cols.protocol = "Modbus RTU"
end

register_postdissector(plugin)
