<?xml version="1.0" encoding="utf-8"?>
<ISO15745ProfileContainer xmlns="http://www.canopen.org/xml/1.1" xmlns:q1="http://www.canopen.org/xml/1.1">
<ISO15745Profile><ProfileBody fileName="oven.xdc" fileCreationDate="2025-01-15">
<q1:DeviceIdentity><q1:vendorName>Müller &amp; Co</q1:vendorName><vendorID>0x1A</vendorID><productID/></q1:DeviceIdentity>
<ApplicationProcess>
<dataTypeList>
<enum uniqueID="Mode"><enumValue value="0"/><USINT/></enum>
<derived uniqueID="Alias"><dataTypeIDRef uniqueIDRef="Mode"/></derived>
<array uniqueID="Row"><subrange lowerLimit="1" upperLimit="1"/><REAL/></array>
</dataTypeList>
<templateList>
<parameterTemplate uniqueID="Heat" access="readWriteOutput"><INT/><defaultValue value="20"/><unit multiplier="1"><label lang="en">°C</label></unit></parameterTemplate>
<allowedValuesTemplate uniqueID="Span"><range><minValue value="-40"/><maxValue value="300"/></range></allowedValuesTemplate>
</templateList>
<parameterList>
<q1:parameter uniqueID="P1" templateIDRef="Heat"><label lang="de">Sollwert</label><label lang="en">Set point</label><actualValue value="180"/><allowedValues templateIDRef="Span"/></q1:parameter>
<parameter uniqueID="P2"><dataTypeIDRef uniqueIDRef="Alias"/><allowedValues><range><minValue value="0"/><maxValue value="2"/></range><value value="9"/></allowedValues></parameter>
<parameter uniqueID="P3" access="readWrite"><DINT/><defaultValue value="-1"/></parameter>
<parameter uniqueID="P4" access="write"><BITSTRING/></parameter>
<parameter uniqueID="P5" access="const"><BITSTRING/><defaultValue value="C8 3D"/></parameter>
<parameter uniqueID="P6"><dataTypeIDRef uniqueIDRef="Row"/></parameter>
</parameterList>
</ApplicationProcess>
</ProfileBody></ISO15745Profile>
<ISO15745Profile><ProfileBody><ApplicationLayers><q1:CANopenObjectList>
<CANopenObject index="1000" name="Device type" objectType="7" dataType="0007" accessType="ro" defaultValue="" PDOmapping="no"/>
<CANopenObject index="1001" name="Error register" objectType="7" dataType="05" accessType="ro" PDOmapping="TPDO"/>
<CANopenObject index="1014" name="COB-ID EMCY" objectType="7" dataType="0007" accessType="rw" defaultValue="0x80+$NODEID" objFlags="0001"/>
<CANopenObject index="1018" name="Identity" objectType="9" subNumber="7">
<CANopenSubObject subIndex="00" name="Count" objectType="7" dataType="0005" accessType="const" defaultValue="3"/>
<CANopenSubObject subIndex="03" name="Revision" objectType="7" dataType="0007" accessType="ro" defaultValue="0x10002"/>
</CANopenObject>
<CANopenObject index="2000" objectType="7" PDOmapping="optional" uniqueIDRef="P1"/>
<CANopenObject index="2001" name="Mode" objectType="7" uniqueIDRef="P2"/>
<CANopenObject index="2002" name="Count" objectType="7" dataType="0010" PDOmapping="TPDO" uniqueIDRef="P3"/>
<CANopenObject index="2003" name="Image" objectType="7" uniqueIDRef="P4"/>
<CANopenObject index="2004" name="Key" objectType="7" uniqueIDRef="P5"/>
<CANopenObject index="2005" name="Zones" objectType="8" uniqueIDRef="P6">
<CANopenSubObject subIndex="00" name="Count" objectType="7" dataType="0005" accessType="ro" defaultValue="10"/>
<CANopenSubObject subIndex="0A" name="Zone" objectType="7" accessType="rw" lowLimit="0.5" defaultValue=" 1.5 " denotation="Door"/>
</CANopenObject>
</q1:CANopenObjectList><dummyUsage><dummy entry="Dummy0005=1"/></dummyUsage></ApplicationLayers>
<TransportLayers><PhysicalLayer><baudRate><supportedBaudRate value="250 Kbps"/><supportedBaudRate value="auto-baudRate"/></baudRate></PhysicalLayer></TransportLayers>
<NetworkManagement><CANopenGeneralFeatures granularity="8" layerSettingServiceSlave="true"/>
<deviceCommissioning NodeID="5" nodeName="Left" actualBaudRate="250 Kbps" CANopenManager="false"/></NetworkManagement>
</ProfileBody></ISO15745Profile>
</ISO15745ProfileContainer>
