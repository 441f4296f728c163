// As python_master.py, for modbus-serial.
const readline = require("readline");
const ModbusRTU = require("modbus-serial");

const [, port, baud, timeout, retries] = process.argv.slice(2);
const NAMES = {
  1: "readCoils", 2: "readDiscreteInputs", 3: "readHoldingRegisters", 4: "readInputRegisters",
  5: "writeCoil", 6: "writeRegister", 16: "writeRegisters",
};
const client = new ModbusRTU();

async function ask(unit, code, address, number) {
  client.setID(unit);
  for (let tries = unit ? 1 + Number(retries) : 1; tries > 0; tries--) {
    try {
      await client[NAMES[code]](address, number);
      return 1;
    } catch (error) {
      if (error.modbusCode) return 1;
      console.error(error.message);
    }
  }
  return 0;
}

async function main() {
  await client.connectRTUBuffered(port, { baudRate: Number(baud) });
  client.setTimeout(1000 * timeout);
  console.log("ready");
  for await (const line of readline.createInterface({ input: process.stdin })) {
    console.log(String(await ask(...JSON.parse(line))));
  }
  process.exit();
}

main();
