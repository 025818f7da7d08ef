// Undoes railcore/report/packing.py.

function clock(seconds) {
  const parts = [seconds / 3600, (seconds / 60) % 60, seconds % 60];
  return parts.map((part) => String(Math.floor(part)).padStart(2, "0")).join(":").replace(/:00$/, "");
}

async function unpack(name) {
  const text = atob(document.getElementById(`pack-${name}`).textContent);
  const deflated = new Uint8Array(text.length).map((_, at) => text.charCodeAt(at));
  const stream = new Response(deflated).body.pipeThrough(new DecompressionStream("deflate"));
  const bytes = await new Response(stream).arrayBuffer();
  const end = 4 + new DataView(bytes).getUint32(0, true);
  const bits = new Int32Array(bytes.slice(end));
  for (let at = 1; at < bits.length; at++) bits[at] += bits[at - 1];
  const floats = new Float32Array(bits.buffer);
  return JSON.parse(new TextDecoder().decode(bytes.slice(4, end)), (_, value) => {
    if (value?.$floats) return floats.slice(value.$floats[0], value.$floats[0] + value.$floats[1]);
    if (value?.$words) return Array.from(value.index, (index) => value.$words[index]);
    if (value?.$clocks) return Array.from(value.$clocks, clock);
    if (value?.$records) return Array.from(value.$records[0], (_, row) => value.$records.map((column) => column[row]));
    return value;
  });
}
